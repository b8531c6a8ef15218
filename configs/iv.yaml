# Cigarette demand, with taxes as instruments for the price.
data: ../sample_data/cigarettes.csv
derive:
  lprice: log(price / cpi)
  lincome: log(income / population / cpi)
  sales_tax: (taxs - tax) / cpi
  excise: tax / cpi
model: iv
formula: log(packs) ~ lincome | lprice ~ sales_tax + excise
cluster: state
tests:
  - {name: unit elasticity, hypothesis: lprice = -1, bootstrap: {interval: true}}
