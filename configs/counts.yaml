# Clinic visits per household member (generated data): Poisson, and a negative binomial by mle.
data: ../sample_data/households.csv
cluster: fsu
weights: weight
models:
  - name: poisson
    model: poisson
    formula: visits ~ log(total)
    offset: log(hhsize)
  - name: negative binomial
    model: mle
    parameters: {b0: -3, b1: 0.2, size: 1}
    loglik: >-
      lgamma(visits + size) - lgamma(size) - lgamma(visits + 1) + size * log(size)
      + visits * (log(hhsize) + b0 + b1 * log(total))
      - (visits + size) * log(size + hhsize * exp(b0 + b1 * log(total)))
compare:
  - name: same elasticity
    hypothesis: poisson[log(total)] = negative binomial[b1]
