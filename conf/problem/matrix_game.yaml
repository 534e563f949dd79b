_target_: ropex.gallery.matrix_game
size: 40
seed: 0 # of the instance
noise: 0.0
