title: Kernel quantile regression (Zheng 2014, Simulation 4)
paper: zheng2014
seed: 2014
reps: 100
taus: [0.1, 0.3, 0.5]
data:
  model: surface
  train: 200
  validation: 10000
  test: 10000
scenarios:
  normal: {noise: normal}
  laplace: {noise: {distribution: laplace, scale: 0.7071067812}}
methods:
  L1 Newton K-QReg:
    {method: newton, kernel: rbf, sigma: 0.2, delta: 1e-4, tune: {by: validation, l1: auto, points: 30}}
  Newton K-QReg: {method: newton, kernel: rbf, sigma: 0.2, delta: 1e-4}
  SV-QReg: {method: svm, kernel: rbf, sigma: 0.2, C: 5000}
  Ridge K-QReg: {method: svm, kernel: rbf, sigma: 0.2, tune: {by: validation, C: auto}}
trim: {absolute: 1e-6}
tables:
  - title: Table 6. Accuracy
    layout: across
    metrics: [mad]
  - title: Table 7. Zero coefficients, of 200
    layout: across
    metrics: [trimmed]
    methods: [L1 Newton K-QReg]
notes:
  - The paper's "standard Laplace" is read as variance 1. At scale 1, its errors for that noise cannot be reached.
  - Ridge K-QReg is the column that the paper quotes from Li et al. (2007). Here it is run, with C tuned on the
    validation rows.
  - The paper gives neither δ nor its grid for λ. Here δ is 1e-4, and λ takes 30 values over four decades.
known_differences:
  - methods: [Ridge K-QReg]
    scenarios: [laplace]
    reason: >-
      The paper quotes this column from a study whose Laplace noise evidently had scale 1. At that scale it
      reappears.
  - methods: [Newton K-QReg]
    metrics: [mad]
    reason: >-
      Not certain. The column fits ε = 0.1, which shrinks more than the ε = 0.01 of the text.
