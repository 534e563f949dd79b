# @package _global_
# The monotone against the strongly monotone and the repaired policy, where H is strongly monotone.
tracking:
  experiment: strong_monotonicity
iterations: 1000000
replications: 16
seed: 0
hydra:
  sweeper:
    params:
      problem: game,probe,valley,corner,nonsmooth
    cases:
      - policy=monotone,strongly_monotone,repaired
      - policy=repaired policy.eta_exponent=0.25
    quick:
      problem: probe
      iterations: 10000
      checkpoints: 20
