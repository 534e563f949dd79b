# @package _global_
# Route flows of greatest entropy in a generated grid city, with and without the polish.
defaults:
  - override /problem: grid_city
  - override /method: adaptive
tracking:
  experiment: networks
problem:
  size: 10
tolerance: 1.0e-10
evaluations: 30000
replications: 1
hydra:
  sweeper:
    params:
      problem.demand_scale: 1.0,0.5,2.0
      method.polish: true,false
    quick:
      problem.size: 4
      problem.demand_scale: 1.0
      evaluations: 1000
      checkpoints: 20
