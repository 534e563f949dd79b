# Theorem 7, (78). Its printed bounds do not hold: see docs/erratum.md.
name: smooth_strongly_monotone
eta_exponent: 0.5
step_size: null
