_target_: ropex.nonsmooth
noise: 1.0
start: [0.8, -0.6, -0.4]
