# (49). An exponent, if given, takes the place of eta = alpha / (2 B_H).. Its printed bounds do not hold: see docs/erratum.md.
name: sharp_strongly_monotone
eta_exponent: null
step_size: null
