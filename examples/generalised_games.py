"""Nash games whose players share constraints. The constraints are the inner level, and the game the outer."""

import numpy as np

import ropex

# Three firms sell at the price 10 − (x₁ + x₂ + x₃), with unit costs 1, 2 and 3.
firms = ropex.Affine(np.eye(3) + 1, np.array([1, 2, 3]) - 10)

# Together they must deliver exactly 9.
quota = ropex.solve(ropex.builders.shared_equations(firms, ([[1, 1, 1]], [9]))).x
print("under a shared quota:", quota.round(3))
assert np.allclose(quota, [4, 3, 2], atol=1e-4)

# 0 <= x ⟂ G(x) >= 0 with G = (x₁ + x₂ − 5, x₁ + x₂ − 5, 1): the first two deliver 5, and the third nothing.
rule = ropex.Affine([[1, 1, 0], [1, 1, 0], [0, 0, 0]], [-5, -5, 1])
ruled = ropex.solve(ropex.builders.shared_complementarity(firms, rule)).x
print("under a shared complementarity constraint:", ruled.round(3))
assert np.allclose(ruled, [3, 2, 0], atol=1e-4)
