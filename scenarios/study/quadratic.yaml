# The paper's quadratic on its cycle. In the study, a value takes as long as a gradient, and a Hessian p times that.
network:
  topology: {type: regular_cycle, nodes: 100, degree: 4}
  links: {latency: 1 ms, bandwidth: 10 Mbit/s}
  compute: {gradient: 0.1 ms, value: 0.1 ms, hessian: 0.4 ms}
problem: {type: quadratic, dimension: 4, xi: 2}
methods:
  - {type: nn, K: 1, alpha: tune}
  - {type: nn, K: 0, alpha: tune, momentum: tune, label: NN-0 with momentum}
  - {type: dgd, alpha: tune, momentum: tune, label: DGD with momentum}
  - {type: nids, alpha: tune}
  - {type: lead, alpha: tune, codec: {type: dither, bits: 2}, label: LEAD with 2 bits}
  - {type: newton_tracking, alpha: tune, epsilon: tune}
  - {type: relaxed_admm, c: tune}
  - {type: "scaled_admm.py:ScaledADMM", c: tune, label: "Relaxed ADMM, told the scales"}
  - {type: "scaled_admm.py:ScaledADMM", c: tune, in_turn: true, label: "Relaxed ADMM, told the scales, in turn"}
  - {type: newton_admm, c: tune, resend: 2}
  - {type: newton_admm, c: auto, resend: 2, label: "Newton ADMM, untuned"}
  - {type: ordered_newton_admm}
  - {type: opapc}
  - {type: opapc, L: tune, mu: tune, K: tune, label: "OPAPC, tuned"}
  - {type: tree_newton, step: {tune: [0.1, 1]}}
stop: {exchanges: 1500}
trials: 5
tune: {x: bytes, trials: 2}
sweep:
  stop.error: [1e-2, 1e-6]
