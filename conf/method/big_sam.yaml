_target_: ropex.BiGSAM
step_size: null # null is 1 / L_F
outer_step: null # null is 1 / L_H
delay: 20.0
