# Theorem 4
name: anytime
eta_exponent: 0.25
step_size: null
