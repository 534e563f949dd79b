# @package _global_
# Is 1/4 the best exponent? Each K is a run of its own, with its own seed.
defaults:
  - /variant/seed_from_iterations
tracking:
  experiment: eta_exponent
replications: 48
checkpoints: 15
hydra:
  sweeper:
    params:
      problem: ramp,valley,nonsmooth
      policy.eta_exponent: 0.125,0.25,0.375,0.5
      iterations: 1000,10000,100000,1000000,10000000
    cases:
      - policy=monotone
      # A control: with eta near 0 the outer problem is never solved.
      - problem=ramp policy.eta_exponent=2.0 iterations=1000000
    quick:
      cases:
        - problem=ramp policy.eta_exponent=0.25,0.5 iterations=100,1000,10000
        - problem=ramp policy.eta_exponent=2.0 iterations=10000
