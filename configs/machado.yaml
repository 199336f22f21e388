title: Machado and Santos Silva (2019), Table 1, for 50 units
seed: 1
reps: 2000
taus: [0.25]
data:
  model: equations
  panel: {units: 50, periods: 10}
  test: 0
  variables:
    effect: per_unit(chi2(1))
    x: (effect + chi2(1)) / 2
  predictors: [x]
  response: effect + x + (1 + x) * noise
scenarios:
  normal: {noise: normal}
  chi2: {noise: {distribution: chi2, df: 5, standardise: true}}
  t: {noise: {distribution: t, df: 5, standardise: true}}
grid:
  panel.periods: [10, 20, 50]
methods:
  MM-QR: {method: moments, formula: y ~ x | unit, se: influence}
  jackknife: {method: moments, formula: y ~ x | unit, se: influence, time: period, jackknife: true}
published: machado.csv
tables:
  - title: Bias (standard deviation) and mean squared error of the slope
    metrics: [bias_1, squared_error]
    layout: across
    digits: 3
    headings: {bias_1: Bias, squared_error: MSE, panel.periods: T, scenario: Noise}
  - title: Coverage of the slope's 95% interval, which the paper's table does not have
    metrics: [ci_coverage_1]
    layout: across
    spread: se
    headings: {panel.periods: T, scenario: Noise}
notes:
  - The paper has 10,000 replications. What it calls SE is the standard deviation beside the bias.
