# @package _global_
# The monotone against the strongly monotone policy, where H is strongly monotone.
tracking:
  experiment: strong_monotonicity
iterations: 1000000
replications: 16
seed: 0
hydra:
  sweeper:
    params:
      problem: game,probe,nonsmooth,valley
      policy: monotone,strongly_monotone
    quick:
      problem: probe
      iterations: 10000
      checkpoints: 20
