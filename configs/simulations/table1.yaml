# Table 1 of Dey, Basak and Das: the slope's test, with one large cluster and strong dependence.
reps: 10000
design:
  cluster_size: [25, 50]
  dependence: random_matrix
  regressor: dispersed
  effect: 1.1  # a slope of 1.6 against the null's 0.5
tests:
  - {method: mean_group, vcov: cr0, distribution: normal}
  - {name: pooled, method: cr0, distribution: normal}
output:
  caption: Mean-group and pooled tests with one large cluster
cases:
  - clusters: 25
    dominant_size: 100
    published:
      mean_group: {size: 0.064, critical_value: 4.27, power: 0.996, size_corrected_power: 0.995}
      pooled: {size: 0.138, critical_value: 6.75, power: 0.995, size_corrected_power: 0.993}
  - clusters: 25
    dominant_size: 500
    published:
      mean_group: {size: 0.066, critical_value: 4.42, power: 0.991, size_corrected_power: 0.986}
      pooled: {size: 0.835, critical_value: 30.68, power: 0.866, size_corrected_power: 0.741}
  - clusters: 50
    dominant_size: 100
    published:
      mean_group: {size: 0.058, critical_value: 4.21, power: 1, size_corrected_power: 1}
      pooled: {size: 0.137, critical_value: 6.52, power: 0.999, size_corrected_power: 0.998}
  - clusters: 50
    dominant_size: 500
    published:
      mean_group: {size: 0.057, critical_value: 4.16, power: 1, size_corrected_power: 1}
      pooled: {size: 0.765, critical_value: 15.44, power: 0.9164, size_corrected_power: 0.814}
  - clusters: 100
    dominant_size: 100
    published:
      mean_group: {size: 0.051, critical_value: 3.87, power: 1, size_corrected_power: 1}
      pooled: {size: 0.091, critical_value: 5.08, power: 1, size_corrected_power: 1}
  - clusters: 100
    dominant_size: 500
    published:
      mean_group: {size: 0.052, critical_value: 3.89, power: 1, size_corrected_power: 1}
      pooled: {size: 0.219, critical_value: 6.41, power: 0.928, size_corrected_power: 0.898}
