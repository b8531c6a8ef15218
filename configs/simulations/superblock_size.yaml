# The size of the published Z and of Q, in designs that grow harder.
reps: 2000
design: {dependence: random_matrix, regressor: dispersed}
cases:
  - {superblocks: 25, superblock_size: 25}
  - {superblocks: 100, superblock_size: 25}
  - {superblocks: 50, superblock_size: 10}
  - {superblocks: 25, superblock_size: 50, superblock_scale: 0.7}
  - {superblocks: 18, superblock_size: [8, 12, 20, 40, 80, 160], superblock_scale: 0.7}
  - {superblocks: 25, superblock_size: 25, shocks: skewed}
  - {superblocks: 18, superblock_size: [8, 12, 20, 40, 80, 160], superblock_scale: 0.7, shocks: skewed}
tests:
  - {name: Z, method: superblock}
  - {name: Q, method: superblock_robust, bootstrap: {reps: 99}}
output:
  caption: Rejections of a true null by the superblock tests
