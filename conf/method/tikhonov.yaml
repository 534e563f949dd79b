_target_: ropex.Tikhonov
eta_scale: 1.0
eta_exponent: 0.5
step_size: null # null is 1 / (L_F + eta_scale L_H)
