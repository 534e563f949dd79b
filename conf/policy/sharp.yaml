# Theorem 6. An exponent, if given, takes the place of eta = alpha / (2 B_H).
name: sharp
eta_exponent: null
step_size: null
