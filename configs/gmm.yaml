# The same demand curve by linear GMM, and in levels from a nonlinear moment condition.
data: ../sample_data/cigarettes.csv
derive:
  lprice: log(price / cpi)
  lincome: log(income / population / cpi)
  sales_tax: (taxs - tax) / cpi
  excise: tax / cpi
model: gmm
formula: log(packs) ~ lincome | lprice ~ sales_tax + excise
cluster: state
models:
  - name: two-step
  - {name: iterated, gmm: {steps: iterate}}
  - name: exponential
    parameters: {constant: 9, b_income: 0, b_price: -1}
    moments:
      - residual: packs / exp(constant + b_income * lincome + b_price * lprice) - 1
        instruments: [1, lincome, sales_tax, excise]
    tests:
      - {hypothesis: b_price = -1, bootstrap: true}
