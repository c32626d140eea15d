# Do we need a server? FedAvg, SCAFFOLD and FedNL against gossip, on the same data and the same backbone.
# Needs the `datasets` extra. Try: netsim plot --x time, and netsim plot --kind network --y delay --run FedNL
network:
  topology: {type: topohub, name: sndlib/germany50}
  links: {latency: distance, bandwidth: 100 Mbit/s, header: 28 B}
  server: {at: Frankfurt}  # each client is as far away as the shortest path from there
problem:
  type: logistic
  regularization: 10
  data: {type: sklearn, name: breast_cancer, standardize: true, intercept: true, partition: {dirichlet: 1}}
methods:  # each alpha and c is what `tune` finds in its place, in a few minutes
  - {type: fedavg, alpha: 0.619}
  - {type: scaffold, alpha: 0.0511, local_steps: 10}
  - {type: fednl, mu: 0.2}  # a node's share of the regularization
  - {type: relaxed_admm, c: 0.619}
  - {type: nids, alpha: 0.0511}
stop: {error: 1e-6, iterations: 600}
