# Not in the paper: the schedule that gains from a strongly monotone H. See docs/erratum.md.
name: repaired
eta_exponent: null # null is 1/3, or 2/3 where F is smooth and free of noise
step_size: null # the first step. null is 1 / (8 (L_F + eta L_H))
