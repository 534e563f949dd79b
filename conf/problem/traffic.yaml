_target_: ropex.traffic
n_a: 1.0 # the congestion exponent, >= 1
noise: 1.0 # scales every random term. 0 is deterministic.
start: null # null is the centre of the box
