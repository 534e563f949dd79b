# Theorem 7, (78)
name: smooth_strongly_monotone
eta_exponent: 0.5
step_size: null
