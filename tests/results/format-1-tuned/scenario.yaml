name: tuned
seed: 0
trials: 1
network:
  topology: {type: regular_cycle, nodes: 4, degree: 2}
  compute: {gradient: 1 ms, iteration: 0.0, hessian: 0.0}
  weights: lazy_metropolis
  links: {latency: 0.001, jitter: 0.0, header: 0, loss: 0.0, recovery: retransmit, backoff: 1.0}
  asynchronous: false
problem: {type: quadratic, dimension: 2, xi: 1, l1: 0.0}
x0: 0.0
methods:
- {type: extra, alpha: tune}
- {type: dgd, alpha: 5, momentum: 0.0, step: 1.0, decay: 0.0}
stop: {error: 0.2, iterations: 12}
log: {payloads: false, every: 1}
