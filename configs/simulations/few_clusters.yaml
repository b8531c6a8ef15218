# Canay, Santos and Shaikh: with few, large and alike clusters, the bootstrap's size lies within
# 2^(1-G) of its level. The regressor has one law in every cluster, as their conditions ask.
reps: 10000
level: 0.9
design: {cluster_size: 500, regressor_correlation: 0, dependence: weak}
grid:
  clusters: [5, 6, 8, 10]
tests:
  - cr1
  - {method: wild, bootstrap: {reps: 1024}}
  - {name: score, method: score, bootstrap: {reps: 1024, studentize: false}}
output:
  caption: The bootstrap with few clusters
