# A small commented scenario to start from; `netsim init` writes a copy.
# `netsim check FILE` says how it is understood, and `netsim list` shows what else there is.
seed: 0
trials: 1  # with more, plots show the median and a band

network:
  topology: {type: regular_cycle, nodes: 20, degree: 4}  # or {file: network.gml}
  weights: lazy_metropolis
  links:
    latency: 5 ms
    # bandwidth: 250 kbit/s
    # loss: 10%

problem:
  type: logistic
  regularization: 1
  data: {type: gaussian, dimension: 5, samples_per_node: 20, mean: 0.5}  # or {file: samples.csv}

methods:
  - {type: dgd, alpha: 0.02}
  - {type: nn, K: [0, 2], alpha: 0.02}  # a list gives one method for each value
  - {type: extra, alpha: 0.02}  # alpha: tune searches for the best

stop: {exchanges: 600}  # also iterations, time and error; the first one met ends a run

# sweep:
#   network.topology.degree: [2, 4, 8]
