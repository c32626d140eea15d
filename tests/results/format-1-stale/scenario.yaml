name: stale
seed: 0
trials: 1
network:
  topology: {type: path, nodes: 3}
  links: {recovery: stale, loss: 0.2, latency: 0.001, jitter: 0.0, header: 0}
  weights: lazy_metropolis
problem: {type: quadratic, dimension: 2, xi: 1}
x0: 0.0
methods:
- {type: dgd, alpha: 0.05, step: 1.0}
- {type: nn, K: 1, alpha: 0.05, step: 1.0, signal: flood}
stop: {iterations: 5}
log: {payloads: false, every: 1}
