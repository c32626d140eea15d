# A lasso on the diabetes data, by proximal DGD, EXTRA and NIDS, and by ADMM. Needs the `datasets` extra.
# Each has its best setting, from a grid of six points a decade.
# x* has exact zeros: see optimum.csv in a run's folder, beside the nodes' own in nodes.csv.
# Try: netsim plot --y gap
network:
  topology: {type: regular_cycle, nodes: 12, degree: 4}
problem:
  type: least_squares
  l1: 1500
  data: {type: sklearn, name: diabetes, standardize: true, intercept: true}
methods:
  - {type: dgd, alpha: 4.6e-4}
  - {type: extra, alpha: 4.6e-3}
  - {type: nids, alpha: 4.6e-3}
  - {type: admm, c: 15}
stop: {error: 1e-10, iterations: 400}
