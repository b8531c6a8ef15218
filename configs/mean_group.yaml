# The average of each sampling unit's own regression, tested for constancy at two tiers.
data: ../sample_data/households.csv
model: mean_group
formula: log(food) ~ log(total) + hhsize
cluster: fsu
superblock: [state, district]
min_cluster_size: 5
tests:
  - {hypothesis: log(total) = 0.75, bootstrap: {interval: true}}
