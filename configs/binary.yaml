# Contraceptive use in Bangladesh, by logit and probit. Age is centred on its mean.
data: ../sample_data/contraception.csv
formula: I(use == "Y") ~ age + I(age**2) + urban + livch
cluster: district
tests:
  - {name: peak at mean age, hypothesis: -age / (2*I(age**2)) = 0}
  - name: only the first child matters
    hypothesis: livch[T.1] = livch[T.2] = livch[T.3+]
    bootstrap: true
models:
  - {name: logit, model: logit}
  - {name: probit, model: probit}
