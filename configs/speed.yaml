title: The default solver against every exact peer
seed: 1
reps: 2
taus: [0.1, 0.5, 0.9]
jobs: 1
data:  # correlated, uncentred columns and skewed, heteroscedastic noise
  model: linear
  coef: 1.0
  correlation: 0.5
  mean: 2
  noise: exponential
  spread: 0.5
  test: 0
scenarios:  # a peer is left out of a size only where another of its algorithms is far faster
  100 × 8:
    train: 100
    predictors: 8
    methods: [qrbench, R br, R fn, pyqreg2, pinball br, pinball fn]
  1,500 × 22:
    train: 1500
    predictors: 22
    methods: &middling [qrbench, R br, R fn, R pfn, pyqreg2, pyqreg2 preproc, pinball fn, pinball pfn]
  5,000 × 50: {train: 5000, predictors: 50, methods: *middling}
  2,000 × 400:
    train: 2000
    predictors: 400
    methods: [qrbench, R fn, pyqreg2, pinball fn]
  100,000 × 20:
    train: 100000
    predictors: 20
    methods: [qrbench, qrbench 2 threads, R fn, R pfn, pyqreg2, pyqreg2 preproc, pinball pfn]
  1,000,000 × 20:
    train: 1000000
    predictors: 20
    methods: [qrbench, qrbench 2 threads, R pfn, pyqreg2 preproc, pinball pfn]
  10,000,000 × 20:
    train: 10000000
    predictors: 20
    methods: [qrbench, qrbench 2 threads]
  99 τ, 10,000 × 10:
    train: 10000
    predictors: 10
    methods: [qrbench.process, R pfnb]
    taus: [
      0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.10, 0.11, 0.12, 0.13, 0.14, 0.15, 0.16, 0.17,
      0.18, 0.19, 0.20, 0.21, 0.22, 0.23, 0.24, 0.25, 0.26, 0.27, 0.28, 0.29, 0.30, 0.31, 0.32, 0.33, 0.34,
      0.35, 0.36, 0.37, 0.38, 0.39, 0.40, 0.41, 0.42, 0.43, 0.44, 0.45, 0.46, 0.47, 0.48, 0.49, 0.50, 0.51,
      0.52, 0.53, 0.54, 0.55, 0.56, 0.57, 0.58, 0.59, 0.60, 0.61, 0.62, 0.63, 0.64, 0.65, 0.66, 0.67, 0.68,
      0.69, 0.70, 0.71, 0.72, 0.73, 0.74, 0.75, 0.76, 0.77, 0.78, 0.79, 0.80, 0.81, 0.82, 0.83, 0.84, 0.85,
      0.86, 0.87, 0.88, 0.89, 0.90, 0.91, 0.92, 0.93, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99,
    ]
methods:
  qrbench: {method: auto}
  qrbench 2 threads: {method: auto, threads: 2}
  qrbench.process: {method: process}
  R br: {method: r-quantreg, algorithm: br}
  R fn: {method: r-quantreg, algorithm: fn}
  R pfn: {method: r-quantreg, algorithm: pfn}
  R pfnb: {method: r-quantreg, algorithm: pfnb}
  pyqreg2: {method: pyqreg}
  pyqreg2 preproc: {method: pyqreg, algorithm: preproc}
  pinball br: {method: pinball, algorithm: br}
  pinball fn: {method: pinball, algorithm: fn}
  pinball pfn: {method: pinball, algorithm: pfn}
benchmark:
  min_time: 0.2
  against: [R br, R fn, R pfn, R pfnb, pyqreg2, pyqreg2 preproc, pinball br, pinball fn, pinball pfn]
tables:
  - title: Every solver
    metrics: [seconds, speedup, excess_loss]
    pool_taus: true
    spread: none
  - title: qrbench on one thread, against the fastest peer on each draw and τ
    metrics: [seconds, speedup, gap, memory]
    methods: [qrbench, qrbench.process]
    pool_taus: true
    spread: none
notes:
  - Our times include input checks and the certificate. A peer's time is its public call for the
    coefficients, on a design that is already in its format. pyqreg2's and pinball-qr's calls include their own
    rank checks. R's is taken inside R.
  - Memory is the most that a fit allocates at once, over the size of X.
  - Excess loss is how far a fit's objective is above the lowest on the same draw, relative to it.
