# Theorem 7, (75)
name: smooth
eta_exponent: 0.5
step_size: null
