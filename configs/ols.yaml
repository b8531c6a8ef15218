# A production function for US states, with single, one-sided, joint and nonlinear hypotheses.
data: ../sample_data/produc.csv
formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
cluster: state
tests:
  - {name: constant returns, hypothesis: log(pcap) + log(pc) + log(emp) = 1}
  - {name: public capital helps, hypothesis: log(pcap) = 0, alternative: greater}
  - {name: private inputs only, hypothesis: [log(pcap) = 0, unemp = 0], bootstrap: true}
  - {name: labour worth twice capital, hypothesis: log(emp) / log(pc) = 2}
