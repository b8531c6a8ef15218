# How does food spending respond to total spending? The data are generated.
data: ../sample_data/households.csv
formula: log(food) ~ log(total) + hhsize
cluster: fsu
min_cluster_size: 5
tests:
  - {name: unit elasticity, hypothesis: log(total) = 1, bootstrap: true}
models:
  - {name: pooled, weights: weight, vcov: [cr1, cr3]}
  - {name: averaged, model: mean_group, superblock: state}
compare:
  - {name: same elasticity, models: [pooled, averaged], terms: log(total)}
output:
  formats: [json, csv, latex, html]
  caption: Engel curves for food (generated data)
