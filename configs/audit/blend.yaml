title: Does the blend's 80% interval cover, overall and along each predictor, or warn?
seed: 1
reps: 3
taus: [0.1, 0.9]
data:
  model: equations
  test: 5000
  variables: {x: uniform(), z: normal(columns=3), spread: 1, signal: 3 * x + sin(2 * z1) + z2 * z3}
  predictors: [x, z]
grid:
  response:
    - signal + spread * noise
    - signal + spread * exp(noise)
    - signal + spread * sinh(1.5 * noise)
    - signal + spread * (0.2 + 3 * x) * noise
    - round(signal + spread * noise)
    - maximum(signal + spread * noise - 3, 0)
scenarios:
  150 rows: {train: 150, methods: &blend [blend]}
  3,000 rows: {train: 3000, methods: *blend}
  40 controls: {train: 600, variables.z: normal(columns=40), methods: *blend}
  steep edge: {train: 1000, variables.signal: z1 + 30 * exp(-x / 0.02), methods: *blend}
  jump: {train: 1000, variables.signal: z1 + 20 * (x > 0.6), methods: *blend}
  flat stretch: {train: 1000, variables.signal: "30 * maximum(x - 0.7, 0)", methods: *blend}
  rare levels:
    train: 1000
    variables: {x: uniform(), g: "factor(60, arange(1, 61) / 1830)", spread: 1, signal: "3 * x + effects[g]"}
    constants: {effects: "3 * sin(arange(1, 61))"}
    predictors: [x, g]
    methods: *blend
  rare event:
    train: 1000
    variables: {x: uniform(), event: bernoulli(0.006), spread: 1, signal: 3 * x + 60 * event}
    predictors: [x, event]
    methods: *blend
  mixed scales:
    train: 1500
    variables: {x: uniform(), g: factor(15), spread: "sizes[g]", signal: 3 * x}
    constants: {sizes: "10^linspace(0, 3, 15)"}
    predictors: [x, g]
    methods: *blend
  rows thrice:
    panel: {units: 300, periods: 3, new: units}
    variables: {x: per_unit(uniform()), z: per_unit(normal(columns=3)), spread: 1, signal: 3 * x + z1}
    noise.within_unit: 1
    methods: *blend
  weights:
    train: 1000
    variables.w: lognormal(0, 0.8)
    methods: [weighted]
  monotone:
    train: 1000
    variables.spread: 0.5 + 4 * (z1 > 0.5)
    methods: [monotone]
  clusters:
    panel: {units: 100, periods: 10, new: units}
    variables.z: per_unit(normal(columns=3))
    noise.within_unit: 0.6
    methods: [clustered]
  series:
    train: 1500
    variables.x: Phi(ar1(0.9))
    noise.ar: 0.8
    methods: [series]
methods:
  blend: blend
  weighted: {method: blend, weights: w}
  monotone: {method: blend, monotone: {x: 1}}
  clustered: {method: blend, cluster: unit}
  series: {method: blend, time: period}
tables:
  - title: The interval from τ = 0.1 to 0.9
    metrics: [interval_coverage, worst_coverage]
    rows: [scenario, method, response]
    pool_taus: true
    spread: none
    headings:
      signal + spread * noise: normal
      signal + spread * exp(noise): skewed
      signal + spread * sinh(1.5 * noise): heavy
      signal + spread * (0.2 + 3 * x) * noise: widening
      round(signal + spread * noise): rounded
      maximum(signal + spread * noise - 3, 0): mostly zero
      response: noise
