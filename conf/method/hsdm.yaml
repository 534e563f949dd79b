_target_: ropex.HSDM
step_size: null # null is 0.5 / L_F
outer_step: null # null is 1 / L_H
exponent: 0.7
