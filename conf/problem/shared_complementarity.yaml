_target_: ropex.gallery.shared_complementarity
size: 40
seed: 0 # of the instance
noise: 0.0
