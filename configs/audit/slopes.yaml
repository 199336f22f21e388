title: Does the default interval of a slope cover, or warn?
seed: 1
reps: 200
taus: [0.5, 0.9]
data:
  model: equations
  test: 0
  constants: {controls: 2}
  variables: &plain
    x: gamma(4, 0.5)
    z: normal(columns=controls, correlation=0.5)
    signal: x + sum(z)
  predictors: [x, z]
grid:
  response:
    - signal + noise
    - signal + exp(noise)
    - signal + sinh(1.5 * noise)
    - signal + (0.2 + x) * noise
    - signal + (0.3 + abs(x - 2)) * noise
    - signal + round(noise)
    - signal + maximum(noise - 0.5, 0)
scenarios:
  60 rows: {train: 60, methods: &default [default]}
  300 rows: {train: 300, methods: *default}
  3,000 rows: {train: 3000, taus: [0.5, 0.9, 0.99], methods: *default}
  20 controls, 300: {train: 300, constants: {controls: 20}, methods: *default}
  50 controls, 1,500: {train: 1500, constants: {controls: 50}, methods: *default}
  rare levels:
    train: 600
    variables:
      x: gamma(4, 0.5)
      g: factor(12, [0.4, 0.2, 0.1, 0.1, 0.05, 0.05, 0.03, 0.03, 0.01, 0.01, 0.01, 0.01])
      signal: x + (g == 2)
    predictors: [x, g]
    methods: *default
  event in 1%, 600: &event
    train: 600
    constants: {share: 0.01}
    variables: {event: bernoulli(share), x: "gamma(4, 0.5)", signal: 20 * event + x}
    predictors: [event, x]
    methods: *default
  event in 2%, 3,000: {<<: *event, train: 3000, constants: {share: 0.02}}
  mixed scales:
    train: 1000
    variables:
      x: gamma(4, 0.5)
      size: lognormal(0, 1.5)
      tiny: normal(0, 1e-5)
      signal: x + size
    predictors: [size, x, tiny]
    methods: *default
  weights:
    train: 1000
    variables: {<<: *plain, w: "lognormal(0, 0.8)"}
    methods: [weighted]
  rows thrice:
    panel: {units: 200, periods: 3}
    variables: {x: "per_unit(gamma(4, 0.5))", signal: x}
    predictors: [x]
    noise.within_unit: 1
    methods: *default
  50 units of 20: &panel
    panel: {units: 50, periods: 20}
    variables: {effect: per_unit(normal()), x: "gamma(4, 0.5) + Phi(effect)", signal: effect + x}
    predictors: [x]
    methods: [indicators, effects, moments]
  200 units of 5: {<<: *panel, panel: {units: 200, periods: 5}, methods: [effects, moments]}
  10 units of 100: {<<: *panel, panel: {units: 10, periods: 100}, methods: [effects]}
  10 clusters: &clusters
    panel: {units: 10, periods: 30}
    variables: {<<: *plain, x: "per_unit(gamma(2, 0.5)) + gamma(2, 0.5)"}
    noise.within_unit: 0.4
    methods: [clustered]
  60 clusters: {<<: *clusters, panel: {units: 60, periods: 10}}
  100 clusters, 30 controls: {<<: *clusters, panel: {units: 100, periods: 10}, constants: {controls: 30}}
  series, 150: &series
    train: 150
    variables: {<<: *plain, x: 2 * exp(0.4 * ar1(0.7))}
    noise.ar: 0.7
    methods: [series]
  series, 1,000: {<<: *series, train: 1000}
  series, 20 controls: {<<: *series, train: 600, constants: {controls: 20}}
methods:
  default: {method: auto, se: auto}
  weighted: {method: auto, se: auto, weights: w}
  indicators: {method: auto, se: auto, formula: y ~ x + C(unit)}
  effects: {method: auto, se: auto, formula: y ~ x | unit}
  moments: {method: moments, jackknife: true, time: period, se: auto, formula: y ~ x | unit}
  clustered: {method: auto, se: auto, cluster: unit}
  series: {method: auto, se: auto, time: period}
tables:
  - title: The first slope's 95% interval
    metrics: [ci_coverage_1, ci_length_1, bias_1, ci_warned]
    rows: [scenario, method, response, tau]
    spread: none
    headings:
      signal + noise: normal
      signal + exp(noise): skewed
      signal + sinh(1.5 * noise): heavy
      signal + (0.2 + x) * noise: widening
      signal + (0.3 + abs(x - 2)) * noise: pinched
      signal + round(noise): rounded
      signal + maximum(noise - 0.5, 0): mostly zero
      response: noise
      ci_coverage_1: Covers
      ci_length_1: Length
      bias_1: Bias
notes:
  - With pinched noise the quantile is linear in x only at the median, so x has no true slope at another τ.
