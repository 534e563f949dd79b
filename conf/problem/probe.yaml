_target_: ropex.probe
noise: 1.0
inner_noise: 1.0 # a further factor on the noise in F
pull: 0.0 # the norm of H at the solution, which the sharp policies need > 0
start: [0.5, 0.5]
