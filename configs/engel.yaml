# The Engel-curve study of Dey, Basak and Das, §4.2, on a generated survey: five forms, without
# and with household size, mean-group beside pooled, and the superblock tests by state.
data: ../sample_data/households.csv
derive:
  share: food / total
cluster: fsu
superblock: state
min_cluster_size: 5
models:
  - {name: share MG, model: mean_group, formula: share ~ total}
  - {name: share OLS, formula: share ~ total}
  - {name: share+size MG, model: mean_group, formula: share ~ total + hhsize}
  - {name: share+size OLS, formula: share ~ total + hhsize}
  - {name: linear MG, model: mean_group, formula: food ~ total}
  - {name: linear OLS, formula: food ~ total}
  - {name: linear+size MG, model: mean_group, formula: food ~ total + hhsize}
  - {name: linear+size OLS, formula: food ~ total + hhsize}
  - {name: log-log MG, model: mean_group, formula: log(food) ~ log(total)}
  - {name: log-log OLS, formula: log(food) ~ log(total)}
  - {name: log-log+size MG, model: mean_group, formula: log(food) ~ log(total) + hhsize}
  - {name: log-log+size OLS, formula: log(food) ~ log(total) + hhsize}
  - {name: semi-log MG, model: mean_group, formula: log(food) ~ total}
  - {name: semi-log OLS, formula: log(food) ~ total}
  - {name: semi-log+size MG, model: mean_group, formula: log(food) ~ total + hhsize}
  - {name: semi-log+size OLS, formula: log(food) ~ total + hhsize}
  - {name: Leser MG, model: mean_group, formula: share ~ log(total)}
  - {name: Leser OLS, formula: share ~ log(total)}
  - {name: Leser+size MG, model: mean_group, formula: share ~ log(total) + hhsize}
  - {name: Leser+size OLS, formula: share ~ log(total) + hhsize}
output:
  caption: Engel curves for food (generated data)
  labels: {total: Total spending, log(total): Log total spending, hhsize: Household size}
