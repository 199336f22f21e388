title: Every paper's methods on the same draws
seed: 1
reps: 20
taus: [0.1, 0.5, 0.9]
data:
  model: linear
  train: 200
  validation: 200
  test: 2000
scenarios:
  light tails: &sparse {coef: [3, 1.5, 0, 0, 2, 0, 0, 0], correlation: 0.5, noise: normal}
  heavy tails: {<<: *sparse, noise: {distribution: t, df: 1.5}}
  heteroscedastic: {model: heteroscedastic, noise_columns: 5}
  correlated, p > n: {<<: *sparse, predictors: 120, correlation: 0.8, train: 60}
  nonlinear: {model: surface}
methods:
  simplex: simplex
  interior: interior
  smoothing: smoothing
  MM: mm
  gradient: {method: gradient, step: golden}
  boosting: {method: boost, step: 0.1}
  stumps: {method: boost, learner: stump, step: 0.1}
  Newton: newton
  L1 Newton: {method: newton, tune: {by: validation, l1: auto}}
  L1QR: {method: drqr, tune: {by: validation, l1: path}}
  DrQR: {method: drqr, tune: {by: validation, l1: path, l2: auto, points: 5}}
  composite: {method: composite, tune: {by: validation, l1: auto}}
  linear SV: {method: svm, tune: {by: validation, C: auto, points: 8}}
  kernel SV: {method: svm, kernel: rbf, tune: {by: validation, C: auto, sigma: auto, points: 6}}
  L1 kernel Newton: {method: newton, kernel: rbf, tune: {by: validation, l1: auto, sigma: auto, points: 6}}
  forest: forest
tables:
  - {title: Light tails, scenarios: [light tails], metrics: [mad, coverage, seconds]}
  - {title: Heavy tails, scenarios: [heavy tails], metrics: [mad, coverage, seconds]}
  - {title: Heteroscedastic noise, scenarios: [heteroscedastic], metrics: [mad, coverage, seconds]}
  - {title: More predictors than rows, scenarios: ["correlated, p > n"], metrics: [mad, coverage, seconds]}
  - {title: A nonlinear truth, scenarios: [nonlinear], metrics: [mad, coverage, seconds]}
notes:
  - Tuned methods choose their parameters on 200 validation rows, which the others do not use.
  - With more predictors than rows, an unpenalised exact fit interpolates with the first 59 columns.
