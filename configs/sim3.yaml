title: More predictors than rows (Zheng 2011, Simulation 3)
paper: zheng2011
seed: 2011
reps: 100
taus: [0.25, 0.5, 0.75]
data:
  model: linear
  coef: [3, 1.5, 0, 0, 2, 0, 0, 0]
  correlation: 0.5
  noise: {distribution: normal, scale: 2}
  noise_columns: 92
  train: 50
  test: 10000
methods:
  QReg forest: {method: forest}
  SV-QReg: {method: svm, kernel: linear, C: 5000}
  GDS-QReg 1: {method: gradient, alpha: 0.2, step: golden}
  GDS-QReg 2: {method: gradient, alpha: 0.2, step: 0.1}
  BS-QReg 1: {method: boost, alpha: 0.2, step: golden}
  BS-QReg 2: {method: boost, alpha: 0.2, step: 0.1}
trim: {absolute: 0.1}
tables:
  - title: Table 4. Accuracy and variable selection with 100 predictors and 50 rows
    metrics: [mad, trimmed_correct, trimmed_wrong, seconds]
notes:
  - A predictor is trimmed when its coefficient is under 0.1 in size. 97 of the 100 are noise.
  - The paper's α = 0.5 is read as a width of 0.2 in its Eq. 3 (sim1 shows why). It does not give boosting's
    stopping threshold, which is 1e-4 here.
  - The paper does not give SV-QReg's C. It is 5,000, as in Zheng 2014, which all but removes the penalty.
  - The forest is grown once for all τ, and each τ shows the time of growing it.
known_differences:
  - methods: [SV-QReg]
    metrics: [mad]
    reason: >-
      The paper's SV-QReg errors are test check losses, not MADs. Our check losses equal them, deviations
      included.
  - metrics: [trimmed_correct]
    reason: >-
      The text trims under 0.1, but the counts fit the 1% rule of the paper's other tables, which gives 61 for
      GDS-QReg. Boosting's also depend on its stopping threshold.
  - methods: [SV-QReg]
    metrics: [trimmed_wrong]
    reason: >-
      Unknown. The paper's SV-QReg loses half of the true predictors, which no interpolating fit of ours does.
  - methods: [BS-QReg 1, BS-QReg 2]
    metrics: [mad, trimmed_wrong]
    reason: >-
      Boosting's result depends on its stopping threshold, which the paper does not give. No one value gives
      all of its tables.
