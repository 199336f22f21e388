title: Paths, wide and sparse designs, kernels and the Newton method
seed: 1
reps: 2
taus: [0.25, 0.5]
jobs: 1
data: {test: 0}
scenarios:
  path, 100 × 500:
    {model: linear, coef: [3, 1.5, 0, 0, 2], predictors: 500, correlation: 0.5, train: 100,
     methods: [whole L1 path, 50 R lassos, 50 HiGHS fits]}
  lasso, 250 × 2,500: &wide
    {model: linear, coef: [3, 1.5, 0, 0, 2], predictors: 2500, correlation: 0.5, train: 250,
     methods: [auto at 12, HiGHS at 12, skglm at 12]}
  lasso, 500 × 5,000: {<<: *wide, predictors: 5000, train: 500, methods: [auto at 16, conquer.reg at 16]}
  elastic net, 500 × 5,000: {<<: *wide, predictors: 5000, train: 500, methods: [auto net, conquer.reg net]}
  two-way effects, 150,000 rows:
    {model: sparse, coef: 1.0, predictors: 4, factors: [8000, 120], noise: {distribution: t, df: 3}, train: 150000,
     methods: [auto, R sfn]}
  RBF, 200 rows: {model: surface, train: 200, methods: [svm, R kqr]}
  RBF, 1,000 rows: {model: surface, train: 1000, methods: [svm, R kqr]}
  10,000 × 10: &tall
    {model: linear, coef: 1.0, predictors: 10, correlation: 0.5, mean: 2, noise: exponential, spread: 0.5,
     train: 10000, methods: [newton, newton from zero]}
  30,000 × 10: {<<: *tall, train: 30000}
  100,000 × 10: {<<: *tall, train: 100000}
methods:
  whole L1 path: {method: drqr, l1: 0}
  50 R lassos: {method: r-quantreg, algorithm: lasso, min_time: 0, tune: {by: sic, df: elbow, l1: auto, points: 50, widen: false}}
  50 HiGHS fits: {method: highs, min_time: 0, tune: {by: sic, df: elbow, l1: auto, points: 50, widen: false}}
  auto at 12: {method: auto, l1: 12}
  HiGHS at 12: {method: highs, l1: 12}
  skglm at 12: {method: skglm, l1: 12}
  auto at 16: {method: auto, l1: 16}
  conquer.reg at 16: {method: r-conquer, l1: 16}
  auto net: {method: auto, l1: 16, l2: 16}
  conquer.reg net: {method: r-conquer, l1: 16, l2: 16}
  auto: auto
  R sfn: {method: r-quantreg, algorithm: sfn}
  svm: {method: svm, kernel: rbf, sigma: 0.2, C: 10, tol: 1e-10}
  R kqr: {method: r-kernlab, sigma: 0.2, C: 10}
  newton: newton
  newton from zero: {method: newton, head_start: false}
benchmark:
  min_time: 0.2
  against: [50 R lassos, 50 HiGHS fits, HiGHS at 12, skglm at 12, conquer.reg at 16, conquer.reg net, R sfn, R kqr]
tables:
  - title: The whole L1 path against 50 cold calls of a peer
    scenarios: ["path, 100 × 500"]
    metrics: [seconds, speedup]
    pool_taus: true
    spread: none
  - title: A wide lasso, at about 15% and 10% of the l1 that leaves no slope
    scenarios: ["lasso, 250 × 2,500", "lasso, 500 × 5,000", "elastic net, 500 × 5,000"]
    metrics: [seconds, speedup, excess_loss]
    pool_taus: true
    spread: none
  - title: Fixed effects of 8,000 and 120 levels, with 4 slopes
    scenarios: ["two-way effects, 150,000 rows"]
    metrics: [seconds, speedup, excess_loss]
    pool_taus: true
    spread: none
  - title: An RBF fit against kernlab
    scenarios: ["RBF, 200 rows", "RBF, 1,000 rows"]
    metrics: [seconds, speedup, excess_loss]
    pool_taus: true
    spread: none
  - title: The Newton method as rows are added
    scenarios: ["10,000 × 10", "30,000 × 10", "100,000 × 10"]
    metrics: [seconds, iterations]
    pool_taus: true
    spread: none
notes:
  - A peer's time for the path is the sum of its 50 calls, on penalties spread over four decades.
