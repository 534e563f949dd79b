defaults:
  - pair_ig
  - _self_

_target_: ropex.RandomBlockIRG
blocks: 4
