_target_: ropex.BiSG
step_size: null # null is 1 / L_F
outer_step: null # null is 1 / L_H
exponent: 0.95
