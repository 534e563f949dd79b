_target_: ropex.gallery.least_norm
size: 40
seed: 0 # of the instance
noise: 0.0
