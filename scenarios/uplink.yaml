# Ring, exponential, one-peer and complete graphs change rank in seconds once a node's links share its uplink.
# With a line for each link, more links cost no time. On one uplink, each link adds its message to the round.
# Each graph has its best alpha, from a grid of six points a decade.
# Try: netsim plot --x time, and netsim plot --kind network --run Exponential
network:
  topology: {type: regular_cycle, nodes: 16}
  weights: uniform
  links: {latency: 1 ms, bandwidth: 10 Mbit/s}
problem: {type: quadratic, dimension: 200, xi: 1}
x-exponential: &exponential {type: exponential, nodes: 16}
methods:
  - {label: Ring, type: gradient_tracking, alpha: 0.02}
  - {label: Exponential, type: gradient_tracking, alpha: 0.0297, with: {network.topology: *exponential}}
  - label: One peer
    type: gradient_tracking
    alpha: 0.064
    with: {network.topology: *exponential, network.schedule: one_peer}
  - {label: Complete, type: gradient_tracking, alpha: 0.044, with: {network.topology: {type: complete, nodes: 16}}}
stop: {error: 1e-6, iterations: 2000}
sweep:
  network.uplink: [null, 10 Mbit/s]
