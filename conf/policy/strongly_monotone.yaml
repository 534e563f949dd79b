# Theorem 3, (45). Its printed bounds do not hold: see docs/erratum.md.
name: strongly_monotone
eta_exponent: 0.25
step_size: null
