_target_: ropex.ROpEx
