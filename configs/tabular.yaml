title: The blend against the strongest tree methods, on 24 real data sets
seed: 1
reps: 5
taus: [0.1, 0.5, 0.9]
data: {train: 0.75, standardise_response: robust, incomplete: keep}
scenarios:
  "design: engel": {dataset: engel}
  "design: yacht": {dataset: yacht}
  "design: white wine": {dataset: wine-white}
  "design: abalone": {dataset: abalone}
  "design: power plant": {dataset: power-plant}
  "design: diamonds": {dataset: diamonds, train: 10000}
  "design: census2000": {rdataset: wooldridge/census2000, response: lweekinc, train: 10000}
  "design: k401ksubs": {rdataset: wooldridge/k401ksubs, response: nettfa}
  "design: gss_wages": {rdataset: stevedata/gss_wages, response: realrinc, train: 10000}
  "design: txhousing": {rdataset: ggplot2/txhousing, response: median, exclude: [volume]}
  "design: credit_data": {rdataset: modeldata/credit_data, response: Income}
  "design: Chicago": {rdataset: modeldata/Chicago, response: ridership, exclude: [date]}
  "design: Chem97": {rdataset: mlmRev/Chem97, response: score, exclude: [student, gcsecnt], train: 10000}
  "design: storms":
    {rdataset: dplyr/storms, response: wind, exclude: [name, status, category, hurricane_force_diameter], train: 10000}
  "design: NMES1988": {rdataset: AER/NMES1988, response: visits}
  "design: College": {rdataset: ISLR/College, response: Outstate}
  "held out: airfoil": {dataset: airfoil}
  "held out: concrete": {dataset: concrete}
  "held out: red wine": {dataset: wine-red}
  "held out: protein": {dataset: protein, train: 10000}
  "held out: ames": {rdataset: modeldata/ames, response: Sale_Price}
  "held out: check_times": {rdataset: modeldata/check_times, response: check_time, exclude: [package, status], train: 10000}
  "held out: BudgetFood": {rdataset: Ecdat/BudgetFood, response: wfood, train: 10000}
  "held out: hotel_rates": {rdataset: modeldata/hotel_rates, response: avg_price_per_room, exclude: [arrival_date], train: 10000}
methods:
  blend: blend
  ChimeraBoost: chimeraboost
  CatBoost: catboost
  CatBoost defaults: {method: catboost, defaults: true}
  LightGBM: {method: lightgbm, trees: 2000, step: 0.05, leaves: 31, patience: 50}
  forest: forest
  exact linear: auto
tables:
  - {title: Check loss on the test rows, metrics: [check_loss], rows: [method], columns: [tau], spread: se}
  - {title: The interval from τ = 0.1 to 0.9, metrics: [interval_coverage], rows: [scenario], columns: [method], pool_taus: true, spread: none}
notes:
  - The blend was designed on the sets marked design. Those held out were drawn at random beforehand, and took no part in that.
  - Columns that give the response away, or that only name or date a row, are excluded.
  - Losses are in a robust spread of the response. Every method has one thread.
