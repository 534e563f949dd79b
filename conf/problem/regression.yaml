_target_: ropex.gallery.regression
size: 20
seed: 0 # of the instance
rows: 200
batch_size: 4 # rows in a sample. null takes all.
