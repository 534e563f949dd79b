# @package _global_
# What a batch of F buys, in samples of F and in calls of H.
defaults:
  - /variant/seed_from_iterations
  - override /problem: valley
tracking:
  experiment: batch_size
replications: 48
checkpoints: 15
hydra:
  sweeper:
    params:
      iterations: 1000,10000,100000,1000000
    cases:
      - batch_size=1,16,256
      - batch_size=16,256 policy.eta_exponent=0.375
      - policy=minibatch
    quick:
      iterations: 100,1000
      cases:
        - batch_size=1,16
