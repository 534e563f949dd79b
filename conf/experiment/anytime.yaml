# @package _global_
# The policy that knows K against the one that does not.
tracking:
  experiment: anytime
iterations: 1000000
replications: 16
seed: 0
hydra:
  sweeper:
    params:
      problem: traffic,game,nonsmooth,ramp
      policy: monotone,anytime
    quick:
      problem: ramp
      iterations: 10000
      checkpoints: 20
