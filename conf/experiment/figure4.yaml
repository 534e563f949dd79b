# @package _global_
# Figure 4: the stochastic game, with the constants of the theory and with those of the authors' scripts.
defaults:
  - override /problem: game
tracking:
  experiment: figure4
iterations: 5000000
replications: 10
seed: 0
hydra:
  sweeper:
    params:
      policy: monotone,strongly_monotone
    cases:
      - constants.D_X=null
      - constants.D_X=1.0 constants.L_F=2.8284
    quick:
      iterations: 50000
      checkpoints: 20
