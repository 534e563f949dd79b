import numpy as np
import pytest
from helpers import Draws

import ropex

BASELINES = ["ir_eg", "ir_eg_strong", "ine_ireg", "arb_irg", "pair_ig"]
DATA = np.array([[1.0, 1, 0, 1], [2, 2, 0, 2], [-1, -1, 0, -1]])
TARGET = np.array([0.7, 0.2, 0.3])
START = np.array([-1.0, 1, -1])


def term(x, rows):
    return rows[:, :3].T @ (rows[:, :3] @ x - rows[:, 3]) / len(rows)


def plane(inner=None):
    """The inner solutions are the plane x₁ + x₂ = 1, and x* = (0.75, 0.25, 0.3)."""
    inner = inner or ropex.LeastSquares(DATA[:, :3] / 3**0.5, DATA[:, 3] / 3**0.5)
    constants = ropex.Constants(L_F=4)
    return ropex.Problem(inner, ropex.Affine(1.0, -TARGET), ropex.Box(-1, 1, 3), start=START, constants=constants)


@pytest.mark.parametrize("method", BASELINES)
def test_converges_to_the_selected_solution(method):
    solutions = [ropex.solve(plane(), method, max_evaluations=budget) for budget in (2000, 2_000_000)]
    short, long = (np.linalg.norm(solution.x - [0.75, 0.25, 0.3]) for solution in solutions)
    assert long < min(short / 3, 0.01)
    assert [s.metrics["oracle_calls_inner"] for s in solutions] == pytest.approx([2000, 2_000_000], rel=1e-12)


def G(x, eta, rows=DATA):
    return term(x, rows) + eta * (x - TARGET)


@pytest.mark.parametrize("inertia", [0, 0.5])
def test_extragradient_matches_numpy(inertia):
    gamma, x, before, ys = (0.5 / 17) ** 0.5, START, START, []
    for k in range(50):
        eta, w = (k + 1) ** -0.5, x + inertia / (k + 1) ** 2 * (x - before)
        ys.append(np.clip(w - gamma * G(np.clip(w, -1, 1), eta), -1, 1))
        before, x = x, np.clip(w - gamma * G(ys[-1], eta), -1, 1)
    for method in [ropex.InertialIREG(inertia=inertia)] + [ropex.IREG()] * (inertia == 0):
        solution = ropex.solve(plane(), method, max_evaluations=100)
        np.testing.assert_allclose([solution.x, solution.x_last], [np.mean(ys, axis=0), x], atol=1e-13)


def test_strong_extragradient_matches_numpy():
    gamma, x, product, ys, weights = 0.5**0.5 / 4, START, 1, [], []
    for k in range(50):
        eta = 2 / (gamma * (k + 4))
        product /= 1 - gamma * eta
        ys.append(np.clip(x - gamma * G(x, eta), -1, 1))
        weights.append(eta * product)
        x = np.clip(x - gamma * G(ys[-1], eta), -1, 1)
    solution = ropex.solve(plane(), "ir_eg_strong", max_evaluations=100)
    np.testing.assert_allclose(solution.x, np.average(ys, axis=0, weights=weights), atol=1e-13)


def test_random_blocks_match_numpy_and_count_as_fractions():
    draws, x, points, weights = Draws(0, 0), START.copy(), [START], [1]
    for k in range(60):
        block = int(3 * draws.uniform())
        x[block] = np.clip(x[block] - 0.2 * (k + 1) ** -0.5 * G(x, (k + 1) ** -0.25)[block], -1, 1)
        points, weights = [*points, x.copy()], [*weights, (k + 1) ** -0.25]
    solution = ropex.solve(plane(), "arb_irg", max_evaluations=20)
    np.testing.assert_allclose(solution.x, np.average(points, axis=0, weights=weights), atol=1e-13)


def test_incremental_steps_take_one_term_each():
    x = START
    for k in range(20):
        for row in DATA:
            x = np.clip(x - 0.2 * (k + 1) ** -0.5 * G(x, (k + 1) ** -0.25, row[None]) / 3, -1, 1)
    problem = plane(ropex.FiniteSum(term, DATA))
    np.testing.assert_allclose(ropex.solve(problem, "pair_ig", max_evaluations=20).x_last, x, atol=1e-13)
    np.testing.assert_allclose(ropex.solve(problem, "pair_ig", max_evaluations=50_000).x, [0.75, 0.25, 0.3], atol=0.02)


def test_the_strong_baseline_needs_strong_monotonicity():
    with pytest.raises(ropex.InputError, match=r"constants\.mu_H"):
        ropex.solve(ropex.traffic(), "ir_eg_strong")
