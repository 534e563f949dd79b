_target_: ropex.PairIG
eta_scale: 1.0
weight_exponent: 0.5
step_size: null # null is 1 / (L_F + eta_scale L_H)
