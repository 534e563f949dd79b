_target_: ropex.StrongIREG
step_size: null # null takes the step of the theory
