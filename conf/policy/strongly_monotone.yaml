# Theorem 3, (45)
name: strongly_monotone
eta_exponent: 0.25
step_size: null
