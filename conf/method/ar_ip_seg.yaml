_target_: ropex.PenalisedSEG
eta_scale: 1.0
weight_exponent: 0.5
step_size: null # the first step on F. null takes that of ir_eg
