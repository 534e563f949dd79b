# Theorem 1
name: monotone
eta_exponent: 0.25
step_size: null
