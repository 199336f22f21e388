title: More predictors than rows (Zheng 2014, Simulation 2)
paper: zheng2014
seed: 2014
reps: 100
taus: [0.25, 0.5, 0.75]
data:
  model: linear
  coef: [3, 1.5, 0, 0, 2, 0, 0, 0]
  correlation: 0.5
  noise: normal
  noise_columns: 92
  train: 50
  validation: 10000
  test: 10000
methods:
  QReg forest: {method: forest}
  SV-QReg: {method: svm, kernel: linear, C: 5000}
  N-QReg: {method: newton, epsilon: 0.01, delta: 1e-4}
  L1 N-QReg: {method: newton, epsilon: 0.01, delta: 1e-4, tune: {by: validation, l1: auto, points: 30}}
  L1 QReg exact: {method: auto, tune: {by: validation, l1: auto, points: 30}}
trim: {relative: 0.01}
tables:
  - title: Table 3. Accuracy and variable selection with 100 predictors and 50 rows
    metrics: [mad, trimmed_correct, trimmed_wrong]
notes:
  - The rows that the paper computed with R run on our exact solver, and are labelled "exact".
  - A predictor is trimmed when its coefficient is under 1% of the sum of all the slopes, in size.
  - The paper gives neither δ nor its grid for λ. Here δ is 1e-4, and λ takes 30 values over four decades.
known_differences:
  - methods: [L1 QReg exact]
    metrics: [mad, trimmed_correct]
    reason: >-
      The paper does not give its grid for λ. A grid that stops at 2 gives its R rows, while ours goes on to
      the larger λ that validate better.
  - methods: [N-QReg, SV-QReg]
    metrics: [trimmed_correct, trimmed_wrong]
    taus: [0.25, 0.75]
    reason: >-
      Unknown. Both methods interpolate here, so their slopes are the same at every τ. The paper's counts
      change with τ.
