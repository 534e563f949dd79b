# Not in the paper: the schedule of the authors' scripts, with a given step.
name: constant_step
eta_exponent: 0.5
step_size: ???
