# @package _global_
defaults:
  - override /method: auto

replications: 1
problem:
  _target_: ropex.program
  path: ??? # an MPS, QPS or LP file, gzipped or not, or a .mat file with P, q, A, l and u
  prefer: 0.0 # the point to stay near, as a number, a list or a file; or entropy
  exact_costs: true # false takes costs of seven or more digits as rounded, so that their last digit breaks no tie
  select: null # the columns that prefer acts on, as in ['x*', y]. null is all of them
