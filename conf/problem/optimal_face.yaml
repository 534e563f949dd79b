_target_: ropex.gallery.optimal_face
size: 40
seed: 0 # of the instance
noise: 0.0
