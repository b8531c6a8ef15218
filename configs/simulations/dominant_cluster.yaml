# Theorem 3.7 of Dey, Basak and Das. With random coefficients and one cluster that keeps half the
# rows, the pooled error (RMSE) does not shrink as clusters are added. The mean-group error does.
reps: 5000
design: {dominant_share: 0.5, cluster_spread: 0.5, regressor_correlation: 0}
grid:
  clusters: [25, 100, 400, 1600]
tests:
  - mean_group
  - {name: pooled, method: cr1}
output:
  caption: Random coefficients and a dominant cluster
