title: Which kind of confidence interval covers the true slopes?
seed: 1
reps: 200
taus: [0.5, 0.9]
data: {model: heteroscedastic, test: 0}
grid:
  spread: [0, 4]
  noise: [normal, cauchy]
  train: [50, 200, 1000]
methods:
  sandwich: {method: auto, se: sandwich}
  iid: {method: auto, se: iid}
  kernel: {method: auto, se: kernel}
  rank: {method: auto, se: rank}
  bootstrap: {method: auto, se: bootstrap, resamples: 200}
tables:
  - {title: Coverage of 95% intervals, metrics: [ci_coverage], rows: [tau, train], columns: [method], spread: se}
  - {title: Their length, metrics: [ci_length], rows: [tau, train], columns: [method], spread: none}
  - {title: The share of fits that warned, metrics: [ci_warned], rows: [tau, train], columns: [method], spread: none}
  - {title: The slopes themselves, metrics: [bias, rmse], methods: [sandwich], rows: [tau, train], spread: se}
notes:
  - With a spread of 4, the noise is five times as wide at one end of x3 as at the other. With 0 it is the same everywhere.
