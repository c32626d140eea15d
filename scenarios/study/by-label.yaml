# Standardized data, split by label, on the GÉANT backbone. Each trial leaves out another fifth of the samples.
network:
  topology: {type: topohub, name: sndlib/geant}
  links: {latency: distance, bandwidth: 100 Mbit/s, header: 28 B}
  compute: {gradient: 0.1 ms, value: 0.1 ms, hessian: 3.1 ms}
problem:
  type: logistic
  regularization: 1
  data: {type: sklearn, name: breast_cancer, standardize: true, intercept: true, partition: by_label, test: 20%}
methods:
  - {type: nn, K: 1, alpha: tune}
  - {type: nn, K: 0, alpha: tune, momentum: tune, label: NN-0 with momentum}
  - {type: dgd, alpha: tune, momentum: tune, label: DGD with momentum}
  - {type: nids, alpha: tune}
  - {type: lead, alpha: tune, codec: {type: dither, bits: 2}, label: LEAD with 2 bits}
  - {type: newton_tracking, alpha: tune, epsilon: tune}
  - {type: relaxed_admm, c: tune}
  - {type: newton_admm, c: tune, resend: 2}
  - {type: newton_admm, c: auto, resend: 2, label: "Newton ADMM, untuned"}
  - {type: ordered_newton_admm}
  - {type: opapc}
  - {type: opapc, L: tune, mu: {tune: [0.001, 1]}, K: tune, label: "OPAPC, tuned"}
  - {type: tree_newton, step: {tune: [0.1, 1]}}
stop: {exchanges: 1000}
trials: 5
tune: {x: bytes, trials: 2}
sweep:
  stop.error: [1e-2, 1e-6]
