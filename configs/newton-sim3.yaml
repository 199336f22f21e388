title: Heteroscedastic noise (Zheng 2014, Simulation 3)
paper: zheng2014
seed: 2014
reps: 100
taus: [0.25, 0.5, 0.75]
data:
  model: heteroscedastic
  noise: normal
  noise_columns: 5
  train: 100
  validation: 10000
  test: 10000
methods:
  QReg forest: {method: forest}
  IP-QReg: {method: interior}
  SV-QReg: {method: svm, kernel: linear, C: 5000}
  MM-QReg: {method: mm}
  QReg exact: {method: auto}
  N-QReg: {method: newton, epsilon: 0.01, delta: 1e-4}
  L1 N-QReg: {method: newton, epsilon: 0.01, delta: 1e-4, tune: {by: validation, l1: auto, points: 30}}
  L1 QReg exact: {method: auto, tune: {by: validation, l1: auto, points: 30}}
trim: {relative: 0.01}
tables:
  - title: Table 4. Without a penalty
    layout: across
    metrics: [mad]
    methods: [QReg forest, IP-QReg, SV-QReg, MM-QReg, QReg exact, N-QReg]
  - title: Table 5. With the L1 penalty, tuned on the validation rows
    metrics: [mad, trimmed_correct, trimmed_wrong]
    methods: [L1 N-QReg, L1 QReg exact]
notes:
  - The rows that the paper computed with R run on our exact solver, and are labelled "exact".
  - A predictor is trimmed when its coefficient is under 1% of the sum of all the slopes, in size.
  - The paper gives neither δ nor its grid for λ. Here δ is 1e-4, and λ takes 30 values over four decades.
known_differences:
  - methods: [L1 N-QReg, L1 QReg exact]
    reason: >-
      The paper does not give its grid for λ. A grid that stops at 2 gives its R rows, while ours goes on to
      the larger λ that validate better.
