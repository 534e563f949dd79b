defaults:
  - road/options
  - _self_

_target_: ropex.grid_city
size: 8 # crossings along a side
seed: 0 # of the city
