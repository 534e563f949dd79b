# @package _global_
defaults:
  - override /method: auto

replications: 1
problem:
  _target_: ropex.worked.sparse_fit
  rows: 40 # against 465 columns
  ridge: 0.01 # 0 leaves the ℓ1 norm alone
