defaults:
  - ir_eg
  - _self_

_target_: ropex.InertialIREG
inertia: 0.5
