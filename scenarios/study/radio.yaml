# A small radio network that loses one message in seven, in bursts. Methods that can go on with stale vectors do.
network:
  topology: {type: geometric, nodes: 15, radius: 0.4}
  links:
    latency: 2 ms
    jitter: 1 ms
    bandwidth: 250 kbit/s
    header: 25 B
    loss: {type: gilbert_elliott, to_bad: 0.05, to_good: 0.3}
  compute: {gradient: 1 ms, value: 1 ms, hessian: 5 ms}
problem:
  type: least_squares
  regularization: 1
  data: {type: gaussian, dimension: 5, samples_per_node: 10, mean: 0.5}
x-stale: &stale {network.links.recovery: stale}
methods:
  - {type: nn, K: 1, alpha: tune, label: NN-1, with: *stale}
  - {type: nn, K: 0, alpha: tune, momentum: tune, label: NN-0 with momentum, with: *stale}
  - {type: dgd, alpha: tune, momentum: tune, label: DGD with momentum, with: *stale}
  - {type: nids, alpha: tune}
  - {type: relaxed_admm, c: tune, label: Relaxed ADMM, with: *stale}
  - {type: newton_admm, c: tune, resend: 2, label: Newton ADMM, with: *stale}
  - {type: newton_admm, c: auto, resend: 2, label: "Newton ADMM, untuned", with: *stale}
  - {type: ordered_newton_admm}
  - {type: opapc}
  - {type: opapc, L: tune, mu: tune, K: tune, label: "OPAPC, tuned"}
  - {type: tree_newton, step: {tune: [0.1, 1]}}
stop: {exchanges: 250}
trials: 5
tune: {x: broadcast_bytes, trials: 2}
sweep:
  stop.error: [1e-2, 1e-6]
