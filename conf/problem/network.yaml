defaults:
  - road/options
  - _self_

_target_: ropex.network
path: ??? # a folder of TNTP or CSV files
links: null # these three name a file that is not found by its name
trips: null
nodes: null
