_target_: ropex.corner
noise: 1.0
inner_noise: 1.0 # a further factor on the noise in F
start: [0.5, 0.5]
