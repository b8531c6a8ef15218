# Table 2 of Dey, Basak and Das: size and power of the superblock Z.
# The alternatives are u_l uniform on [-0.1, 0.1], uniform on [-0.2, 0.2], and N(0, 0.01).
reps: 10000
design:
  cluster_size: [25, 50]
  dependence: random_matrix
  regressor: dispersed
tests: [{name: Z, method: superblock}]
output:
  caption: The superblock test of constant parameters
cases:
  - {superblock_size: 25, superblocks: 25, spread_law: uniform, effect: 0.1, published: {Z: {size: 0.152, power: 0.441}}}
  - {superblock_size: 25, superblocks: 25, spread_law: uniform, effect: 0.2, published: {Z: {size: 0.152, power: 0.916}}}
  - {superblock_size: 25, superblocks: 25, spread_law: normal, effect: 0.1, published: {Z: {size: 0.152, power: 0.9278}}}
  - {superblock_size: 25, superblocks: 50, spread_law: uniform, effect: 0.1, published: {Z: {size: 0.239, power: 0.7193}}}
  - {superblock_size: 25, superblocks: 50, spread_law: uniform, effect: 0.2, published: {Z: {size: 0.239, power: 0.9988}}}
  - {superblock_size: 25, superblocks: 50, spread_law: normal, effect: 0.1, published: {Z: {size: 0.239, power: 0.9897}}}
  - {superblock_size: 25, superblocks: 100, spread_law: uniform, effect: 0.1, published: {Z: {size: 0.396, power: 0.892}}}
  - {superblock_size: 25, superblocks: 100, spread_law: uniform, effect: 0.2, published: {Z: {size: 0.396, power: 1}}}
  - {superblock_size: 25, superblocks: 100, spread_law: normal, effect: 0.1, published: {Z: {size: 0.396, power: 0.9898}}}
  - {superblock_size: 50, superblocks: 25, spread_law: uniform, effect: 0.1, published: {Z: {size: 0.075, power: 0.6127}}}
  - {superblock_size: 50, superblocks: 25, spread_law: uniform, effect: 0.2, published: {Z: {size: 0.075, power: 0.996}}}
  - {superblock_size: 50, superblocks: 25, spread_law: normal, effect: 0.1, published: {Z: {size: 0.075, power: 0.965}}}
  - {superblock_size: 100, superblocks: 25, spread_law: uniform, effect: 0.1, published: {Z: {size: 0.051, power: 0.8376}}}
  - {superblock_size: 100, superblocks: 25, spread_law: uniform, effect: 0.2, published: {Z: {size: 0.051, power: 1}}}
  - {superblock_size: 100, superblocks: 25, spread_law: normal, effect: 0.1, published: {Z: {size: 0.051, power: 1}}}
  - {superblock_size: 100, superblocks: 50, spread_law: uniform, effect: 0.1, published: {Z: {size: 0.056, power: 0.939}}}
  - {superblock_size: 100, superblocks: 50, spread_law: uniform, effect: 0.2, published: {Z: {size: 0.056, power: 1}}}
  - {superblock_size: 100, superblocks: 50, spread_law: normal, effect: 0.1, published: {Z: {size: 0.056, power: 1}}}
