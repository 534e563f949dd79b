# @package _global_
defaults:
  - override /method: auto

replications: 1
problem:
  _target_: ropex.worked.inpainting
  size: 30 # pixels on each side. Beyond 31, the optimality gap needs gaps=exact
  known: 0.5 # the share of the pixels that are kept
  photograph: china # or flower
  seed: 0 # of the choice of pixels
