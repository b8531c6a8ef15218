# One panel three ways: absorbed effects, two-way clustering, and Newey-West within regions.
data: ../sample_data/produc.csv
formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
models:
  - name: effects
    formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp | state + year
    cluster: state
  - {name: two-way, cluster: [state, year]}
  - {name: Newey-West, cluster: region, vcov: hac, time: year, lags: 3}
output:
  stars: true
  drop: Intercept
