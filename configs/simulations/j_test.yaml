# Hansen and Lee (2017), §12: with dependent rows, J keeps its size only if its weight is clustered.
reps: 5000
design: {cluster_size: [10, 30], instruments: 3, effect: 0.15}
grid:
  dependence: [independent, strong]
  clusters: [50, 200]
tests: [j, j_unclustered]
output:
  caption: The clustered and the unclustered J test
