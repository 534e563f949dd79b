# @package _global_
defaults:
  - override /method: auto

replications: 1
problem:
  _target_: ropex.worked.transport
  bins: 30
  prefer: entropy # or 0.0, for the least norm
