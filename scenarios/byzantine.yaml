# Five defences, and none, against four attacks: 2 of 12 nodes forge what they send.
# Needs the `datasets` extra. Each attack gets a panel of the plot.
network:
  topology: {type: complete, nodes: 12}
  attackers: {nodes: [3, 7], attack: sign_flip}
problem:
  type: logistic
  regularization: 30
  data: {type: sklearn, name: breast_cancer, standardize: true, intercept: true}
methods:
  - {type: robust_diffusion, alpha: 0.01, aggregate: mean, label: no defence}
  - {type: robust_diffusion, alpha: 0.01, aggregate: median, label: median}
  - {type: robust_diffusion, alpha: 0.01, aggregate: {type: trimmed_mean, f: 2}, label: trimmed mean}
  - {type: robust_diffusion, alpha: 0.01, aggregate: geometric_median, label: geometric median}
  - {type: robust_diffusion, alpha: 0.01, aggregate: {type: krum, f: 2}, label: Krum}
  - {type: robust_diffusion, alpha: 0.01, aggregate: {type: clipped, f: 2}, label: clipped}
sweep:
  network.attackers.attack: [sign_flip, gaussian, alie, ipm]
stop: {iterations: 100}
