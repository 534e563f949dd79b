_target_: ropex.Auto
