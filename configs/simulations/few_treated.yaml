# A treatment given to few of twenty clusters.
reps: 5000
design: {clusters: 20, effect: 1}
grid:
  treated: [2, 4, 10]
tests: [cr1, cr2, cr3, wild]
output:
  caption: Few treated clusters
