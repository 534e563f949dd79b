# @package _global_
# The stochastic traffic problem as the congestion exponent n_a grows.
tracking:
  experiment: congestion
iterations: 5000000
replications: 10
seed: 0
hydra:
  sweeper:
    params:
      problem.n_a: 1.0,1.5,2.0,2.5,3.0
    quick:
      problem.n_a: 1.0,2.0
      iterations: 10000
      checkpoints: 20
