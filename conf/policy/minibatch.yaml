# Theorem 5
name: minibatch
eta_exponent: 0.5
step_size: null
