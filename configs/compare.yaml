# Do the survey weights matter, and do town and country differ? The data are generated.
data: ../sample_data/households.csv
formula: log(food) ~ log(total) + hhsize
cluster: fsu
models:
  - {name: plain}
  - {name: weighted, weights: weight}
  - {name: rural, filter: sector == "rural"}
  - {name: urban, filter: sector == "urban"}
compare:
  - {name: weights, models: [weighted, plain]}
  - {name: sectors, hypothesis: "rural[log(total)] = urban[log(total)]"}
