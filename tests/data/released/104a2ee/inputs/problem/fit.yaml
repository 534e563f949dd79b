_target_: fits.make
frozen: false
