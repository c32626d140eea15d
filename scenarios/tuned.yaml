# A fair comparison: each method at its best setting, which a search finds. Needs the `datasets` extra.
#   netsim run tuned --engine array
#   netsim plot --width 3.5in --bare --out tuned.pdf
network:
  topology: {type: regular_cycle, nodes: 30, degree: 4}
problem: &quadratic {type: quadratic, dimension: 4, xi: 1}
methods:
  - {type: dgd, alpha: tune}
  - {type: nn, K: 1, alpha: tune}
  - {type: extra, alpha: tune}
  - {type: gradient_tracking, alpha: tune}
  - {type: admm, c: tune}
stop: {error: 1e-8, exchanges: 1000}
sweep:
  problem:
    - *quadratic
    - type: logistic
      regularization: 10
      data: {type: sklearn, name: wine, positive: 1, standardize: true, intercept: true}
