_target_: ropex.wall
noise: 1.0
inner_noise: 1.0 # a further factor on the noise in F
start: [0.0]
