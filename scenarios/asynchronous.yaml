# Waiting against not waiting, in seconds, when compute times are random and two nodes are slow.
# In lockstep, all move at the pace of the slowest. See plots/error-time.png.
network:
  topology: {type: regular_cycle, nodes: 20, degree: 4}
  links: {latency: 1 ms}
  compute:
    gradient: {exponential: 10 ms}
    overrides:
      - {node: 0, gradient: {exponential: 100 ms}}
      - {node: 7, gradient: {exponential: 100 ms}}
problem: {type: quadratic, dimension: 4, xi: 1}
methods:
  - {type: dgd, alpha: 1e-2}
  - {type: nn, K: 2, alpha: 1e-2}
stop: {error: 1e-2}
sweep:
  network.asynchronous: [false, true]
