"""Select among the solutions of a convex problem."""

import numpy as np
from scipy.optimize import linprog

import ropex

rng = np.random.default_rng(0)
A = rng.standard_normal((6, 15))
b = A[:, :2] @ [2.0, -1.0]

shortest = ropex.solve(ropex.builders.least_norm(A, b)).x
print("least norm:", shortest.round(2))
assert np.allclose(shortest, np.linalg.pinv(A) @ b, atol=1e-5)

sparsest = ropex.solve(ropex.builders.least_l1(A, b)).outputs["coefficients"]
print("least l1 norm:", sparsest.round(2))
assert np.isclose(np.abs(sparsest).sum(), linprog(np.ones(30), A_eq=np.c_[A, -A], b_eq=b).fun)

# Two of three products earn the same from one resource. Of the best plans, keep closest to the current one.
plans = ropex.Polyhedron(inequalities=([[1, 1, 1]], [10]), lower=0)
plan = ropex.solve(ropex.builders.optimal_face([-3, -3, -1], plans, prefer=[5, 1, 4])).x
print("nearest best plan:", plan.round(2))
assert np.allclose(plan, [7, 3, 0], atol=1e-4)
