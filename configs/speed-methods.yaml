title: Zheng 2011's linear methods against two Python peers, on the data of sim2
seed: 2011
reps: 20
taus: [0.25, 0.5, 0.75]
jobs: 1
data:
  model: linear
  coef: [3, 1.5, 0, 0, 2, 0, 0, 0]
  correlation: 0.5
  noise: {distribution: normal, scale: 2}
  train: 100
  test: 0
methods:
  interior: {method: interior}
  mm: {method: mm}
  gradient, golden: {method: gradient, step: golden}
  gradient, fixed: {method: gradient, step: 0.1}
  boost, golden: {method: boost, step: golden}
  boost, fixed: {method: boost, step: 0.1}
  statsmodels: {method: statsmodels}
  pyqreg2: {method: pyqreg}
benchmark: {min_time: 0.01, against: [statsmodels]}
tables:
  - title: Time of a fit at 100 × 8
    metrics: [seconds, speedup]
    headings: {speedup: Speed-up on statsmodels}
    pool_taus: true
    spread: none
