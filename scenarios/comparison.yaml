# Grids for many methods, on the paper's quadratic and on real data. Needs the `datasets` extra.
# It takes minutes; the scenario `tuned` lets a search find the settings instead.
#   netsim run comparison --engine array --workers 2 --best
#   netsim table --best --target 1e-2
#   netsim table --best --target 1e-8
network:
  topology: {type: regular_cycle, nodes: 100, degree: 4}
problem: &quadratic {type: quadratic, dimension: 4, xi: 2}
x-step: &step {logspace: [1e-3, 1, 19]}  # every grid has six points a decade
x-penalty: &penalty {logspace: [0.1, 100, 19]}
methods:
  - {type: dgd, alpha: *step}
  - {type: nn, K: [0, 1, 2], alpha: *step}
  - {type: diffusion, alpha: *step}
  - {type: extra, alpha: *step}
  - {type: nids, alpha: *step}
  - {type: exact_diffusion, alpha: *step}
  - {type: gradient_tracking, alpha: *step}
  - {type: admm, c: *penalty}
  - {type: dqm, c: *penalty}
  - {type: esom, K: [0, 1, 2], alpha: {logspace: [1, 1000, 19]}}
stop: {error: 1e-8, exchanges: 5000}
sweep:
  problem:
    - *quadratic
    - type: logistic
      regularization: 10
      data: {type: sklearn, name: wine, positive: 1, standardize: true, intercept: true}
