title: Does a smooth curve follow the truth, and its band cover, or warn?
seed: 1
reps: 20
taus: [0.1, 0.5, 0.9]
data:
  model: equations
  test: 1000
  variables: {x: uniform(), w: "lognormal(0, 0.8)", spread: 0.3, signal: 2 * sin(2 * pi * x)}
  predictors: [x]
grid:
  train: [400, 3000]
  response:
    - signal + spread * noise
    - signal + spread * exp(0.7 * noise)
    - signal + spread * sinh(noise)
    - signal + spread * (0.2 + 2 * x) * noise
    - signal + spread * round(noise)
    - signal + spread * maximum(noise - 0.5, 0)
scenarios:
  line: {variables.signal: 3 * x, methods: &plain [s(x), fixed spline]}
  wave: {methods: *plain}
  steep edge: {variables.signal: 3 * x - 8 * exp(-x / 0.02), methods: *plain}
  peak: {variables.signal: 4 * exp(-((x - 0.4) / 0.03)^2), methods: *plain}
  jump: {variables.signal: x + 3 * (x > 0.6), methods: *plain}
  flat stretch: {variables.signal: "10 * maximum(x - 0.6, 0)", methods: *plain}
  zero by night:
    variables: {x: uniform(), signal: "3 * maximum(0, -cos(2 * pi * x))", spread: 0.2 * signal}
    methods: *plain
  mixed scales: {variables.spread: 0.01 * 300^x, methods: *plain}
  increasing: {variables.signal: 2 * tanh(15 * (x - 0.5)), methods: [increasing, fixed spline]}
  weights: {methods: [weighted, weighted spline]}
  series: {noise.ar: 0.6, variables.x: Phi(ar1(0.6)), methods: [series, fixed spline]}
methods:
  s(x): {method: additive, se: auto, formula: y ~ s(x)}
  increasing: {method: additive, se: auto, formula: "y ~ s(x, shape='increasing')"}
  weighted: {method: additive, se: auto, formula: y ~ s(x), weights: w}
  series: {method: additive, se: auto, formula: y ~ s(x), time: period}
  fixed spline: {method: auto, formula: "y ~ bs(x, df=50)"}
  weighted spline: {method: auto, formula: "y ~ bs(x, df=50)", weights: w}
tables:
  - title: 95% bands
    metrics: [band_coverage, band_length, ci_warned]
    methods: &smooths [s(x), increasing, weighted, series]
    rows: &designs [scenario, method, train, response, tau]
    spread: none
    headings: &headings
      signal + spread * noise: normal
      signal + spread * exp(0.7 * noise): skewed
      signal + spread * sinh(noise): heavy
      signal + spread * (0.2 + 2 * x) * noise: widening
      signal + spread * round(noise): rounded
      signal + spread * maximum(noise - 0.5, 0): mostly zero
      response: noise
  - {title: Errors, metrics: [max_error, mad], rows: *designs, pool_taus: true, spread: none, headings: *headings}
  - title: The interval from τ = 0.1 to 0.9
    metrics: [interval_coverage, worst_coverage]
    methods: *smooths
    rows: *designs
    pool_taus: true
    spread: none
    headings: *headings
