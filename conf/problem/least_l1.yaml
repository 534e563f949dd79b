_target_: ropex.gallery.least_l1
size: 40
seed: 0 # of the instance
noise: 0.0
