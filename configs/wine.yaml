title: Wine quality (Zheng 2014, Section 6)
paper: zheng2014
seed: 2014
reps: 100
taus: [0.25, 0.5, 0.75]
data:
  standardise: all
  standardise_response: true
  squares: true
scenarios:
  red: {dataset: wine-red, train: 500, validation: 500}
  white: {dataset: wine-white, train: 1500, validation: 1500}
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
  - title: Table 8. Red wine, without a penalty
    metrics: [check_loss]
    scenarios: [red]
    methods: &plain [QReg forest, IP-QReg, SV-QReg, MM-QReg, QReg exact, N-QReg]
  - title: Table 9. White wine, without a penalty
    metrics: [check_loss]
    scenarios: [white]
    methods: *plain
  - title: Table 10. With the L1 penalty, tuned on the validation rows
    metrics: [check_loss, trimmed]
    methods: [L1 N-QReg, L1 QReg exact]
notes:
  - As in the paper, all rows are standardised before they are split, the response too.
  - Every method is tested on the rows left after training and validation. The paper tests its unpenalised
    methods on the validation rows too, which has the same mean and a smaller deviation.
  - The rows that the paper computed with R run on our exact solver, and are labelled "exact".
  - A predictor is trimmed when its coefficient is under 1% of the sum of all the slopes, in size.
  - The paper gives neither δ nor its grid for λ. Here δ is 1e-4, and λ takes 30 values over four decades.
known_differences:
  - methods: [QReg forest]
    metrics: [check_loss]
    reason: >-
      The paper does not give the forest's leaf size. Ours is 5, and larger leaves give errors nearer to the
      paper's.
  - methods: [L1 N-QReg, L1 QReg exact]
    metrics: [trimmed]
    reason: >-
      The paper does not give its grid for λ. A grid that stops at 2 gives its R rows, while ours goes on to
      the larger λ that validate better.
