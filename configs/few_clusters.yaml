# Ten firms of very unequal weight: small-sample covariances, and the bootstrap on all 1,024 signs.
data: ../sample_data/grunfeld.csv
formula: inv ~ value + capital
cluster: firm
vcov: [cr1, cr2, cr3]
bootstrap: {interval: true}
tests:
  - {name: joint, hypothesis: [value = 0.1, capital = 0.3], bootstrap: {variant: 33}}
output:
  formats: [json, csv, latex, markdown, html, draws]
  caption: Investment of ten firms
