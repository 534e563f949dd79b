# @package _global_
# Each policy on problems that meet its assumptions. Each K is a run of its own, with its own seed.
defaults:
  - /variant/seed_from_iterations
tracking:
  experiment: rates
replications: 96
checkpoints: 5
hydra:
  sweeper:
    params:
      iterations: 1000,10000,100000,1000000,10000000
    cases:
      - policy=monotone problem=nonsmooth,ramp,probe,valley,game
      - policy=strongly_monotone problem=nonsmooth,corner,probe,valley,game
      - policy=strongly_monotone problem=valley problem.noise=0.0
      - policy=anytime problem=nonsmooth,ramp,valley,game
      - policy=minibatch problem=ramp,probe,valley
      - policy=smooth problem=ramp,valley problem.inner_noise=0.0
      - policy=smooth problem=probe problem.inner_noise=0.0 problem.pull=1.0
      - policy=smooth_strongly_monotone problem=probe,valley problem.inner_noise=0.0
      - policy=smooth_strongly_monotone problem=game,valley problem.noise=0.0
      - policy=sharp problem=game,ramp
      - policy=sharp,sharp_strongly_monotone problem=probe problem.pull=1.0
      - policy=sharp_strongly_monotone problem=game
      # Here the optimality gap is negative, which puts the lower bounds to the test.
      - policy=monotone,strongly_monotone,anytime,sharp_strongly_monotone,repaired problem=wall
      - policy=repaired problem=nonsmooth,corner,probe,valley,game
      - policy=repaired problem=nonsmooth,corner policy.eta_exponent=0.25
      - policy=repaired problem=corner,valley problem.inner_noise=0.0
    quick:
      iterations: 1000,10000,100000
      replications: 32
      cases:
        - policy=monotone,sharp problem=ramp
        - policy=strongly_monotone problem=probe,corner,wall
        - policy=repaired problem=corner policy.eta_exponent=0.25
        - policy=smooth problem=ramp problem.inner_noise=0.0
