_target_: ropex.IREG
eta_scale: 1.0
eta_exponent: 0.5
step_size: null # null takes the step of the theory
