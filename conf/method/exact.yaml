_target_: ropex.Exact
