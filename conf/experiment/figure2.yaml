# @package _global_
# Figure 2: the stochastic traffic problem. Its caption gives the smaller K, and the text the larger.
tracking:
  experiment: figure2
replications: 10
seed: 0
hydra:
  sweeper:
    params:
      iterations: 500000,5000000
    quick:
      iterations: 50000
