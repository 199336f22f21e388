title: Smooth quantile curves with known truths
seed: 1
reps: 3
taus: [0.05, 0.5, 0.95]
jobs: 1
data: {model: curves, test: 1000}
scenarios:  # the peers take long on many rows, so those have fewer τ and methods
  waves, uneven, 300: &uneven {curve: waves, train: 300, noise: {distribution: normal, scale: 0.4}, spread: 3}
  spurt, skewed, 300: {curve: spurt, train: 300, noise: exponential}
  line, heavy, 300: &heavy {curve: line, train: 300, noise: {distribution: t, df: 3, scale: 0.7}}
  additive, skewed, 300: {curve: additive, train: 300, noise: exponential}
  waves, heavy, 3,000: {<<: *heavy, curve: waves, train: 3000, methods: &quick [additive, mgcv-rust quality_oos, mgcv-rust fast_oos]}
  spurt, uneven, 3,000: {<<: *uneven, curve: spurt, train: 3000}
  line, skewed, 3,000: {curve: line, train: 3000, noise: exponential, methods: *quick}
  additive, uneven, 3,000: {<<: *uneven, curve: additive, train: 3000, taus: [0.25, 0.95], methods: *quick}
  waves, skewed, 30,000: {curve: waves, train: 30000, noise: exponential, taus: [0.75], methods: *quick}
  spurt, heavy, 30,000: {<<: *heavy, curve: spurt, train: 30000, taus: [0.05], methods: *quick}
methods:
  additive: additive
  mgcv-rust quality_oos: {method: mgcv-rust, preset: quality_oos, k: 20}
  mgcv-rust fast_oos: {method: mgcv-rust, preset: fast_oos, k: 20}
  R rqss: r-rqss
tables:
  - {title: Distance from the true quantile, layout: across, metrics: [mad], spread: none}
  - {title: Time of a fit, layout: across, metrics: [seconds], pool_taus: true, spread: none}
  - {title: "95% bands", metrics: [band_coverage, band_warned], methods: [additive], spread: none}
notes:
  - Band coverage is the share of test rows whose true quantile is inside the band.
