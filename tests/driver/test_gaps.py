import numpy as np
import pytest
from helpers import solve_qp
from hypothesis import given
from hypothesis import strategies as st

import ropex
from ropex.driver.gaps import gap

DOMAINS = {
    "box": (ropex.Box(-1, 2, 5), {"lower": -1, "upper": 2}),
    "simplex": (ropex.Simplex(5), {"lower": 0, "equations": (np.ones((1, 5)), [1])}),
}


@pytest.mark.parametrize("name", DOMAINS)
@given(st.integers(0, 2**32), st.integers(0, 5))
def test_affine_gap_is_exact_and_below_its_bound(name, seed, rank):
    rng, (domain, description) = np.random.default_rng(seed), DOMAINS[name]
    factor, rotation, offset = rng.standard_normal((rank, 5)), rng.standard_normal((5, 5)), rng.standard_normal(5)
    matrix, x = factor.T @ factor + (rotation - rotation.T), domain.project(rng.standard_normal(5))
    best = solve_qp(matrix + matrix.T, offset - matrix.T @ x, **description)
    exact, kind = gap(ropex.Affine(matrix, offset), domain)
    assert kind == "exact"
    assert exact(x[None])[0] == pytest.approx((matrix @ best + offset) @ (x - best), abs=1e-7)
    bound, kind = gap(ropex.Affine(matrix, offset), domain, "bound")
    assert kind == ("upper_bound" if rank else "exact")
    assert bound(x[None])[0] >= exact(x[None])[0] - 1e-8


def test_a_gap_that_cannot_be_computed_is_absent():
    solution = ropex.solve(ropex.Problem(lambda x: x**3 - 2, lambda x: x, ropex.Reals(2)), max_evaluations=40)
    assert "optimality_gap" not in solution.trace
    assert "optimality_gap" not in solution.metrics
    assert np.isnan(solution.trace.get("feasibility_gap", [np.nan])[0])
    assert solution.metrics["inner_residual"] == pytest.approx(np.linalg.norm(solution.x**3 - 2))


def test_bounds_are_marked():
    kinds = [ropex.solve(ropex.traffic(n_a), "ropex", iterations=5).gap_kinds for n_a in (1, 2)]
    assert [kind["feasibility_gap"] for kind in kinds] == ["exact", "upper_bound"]
    assert [kind["optimality_gap"] for kind in kinds] == ["exact", "exact"]


@pytest.mark.slow_but("matrix_game-12-ropex", "matrix_game-12-exact")
@pytest.mark.parametrize("method", ["ropex", "ir_eg", "adaptive", "exact"])
@pytest.mark.parametrize(("family", "size"), [("least_norm", 200), ("matrix_game", 12), ("shared_equations", 12)])
def test_a_users_own_problem_gets_its_true_gap_and_distance(family, size, method):
    known = getattr(ropex.gallery, family)(size)
    own = ropex.Problem(known.inner, known.outer, known.domain).with_constants(D_X=10)
    solution = ropex.solve(own, method, max_evaluations=60, checkpoints=3)
    rows, lower, upper = known.reference.inner_solutions.constraints()
    count, x, outer = len(lower) - size, solution.x, known.outer
    matrix = outer.matrix @ np.eye(size)
    equations = rows[:count].toarray(), upper[:count]
    best = solve_qp(matrix + matrix.T, outer.offset - matrix.T @ x, equations, None, lower[count:], upper[count:])
    assert solution.gap_kinds["optimality_gap"] == "exact"
    assert solution.metrics["optimality_gap"] == pytest.approx(outer(best) @ (x - best), abs=1e-7)
    assert solution.metrics["distance"] == pytest.approx(np.linalg.norm(x - known.reference.solution), abs=1e-8)


def test_a_noisy_problem_and_a_plain_outer_function_are_measured_too():
    inner = ropex.GaussianNoise(ropex.Affine([1, 0]), 0.1)
    problem = ropex.Problem(inner, lambda x: x - [0.5, 0.25], ropex.Box(-1, 1, 2))
    solution = ropex.solve(problem, max_evaluations=500)
    closed_form = ropex.valley().reference.measures["optimality_gap"](solution.x[None])[0]
    assert (solution.method, solution.gap_kinds["optimality_gap"]) == ("adaptive", "exact")
    assert solution.metrics["optimality_gap"] == pytest.approx(closed_form)
    assert solution.metrics["distance"] == pytest.approx(np.linalg.norm(solution.x - [0, 0.25]))


def test_a_curved_outer_operator_gets_a_bound():
    problem = ropex.builders.optimal_face([0, 0, 1], ropex.Simplex(3), prefer="entropy")
    solution = ropex.solve(problem, policy=ropex.Policy("constant_step", step_size=0.1), iterations=20)
    value = 1 + np.log(solution.x)
    assert solution.gap_kinds["optimality_gap"] == "upper_bound"
    assert solution.metrics["optimality_gap"] == pytest.approx(value @ solution.x - value[:2].min())
    assert solution.metrics["distance"] == pytest.approx(np.linalg.norm(solution.x - [0.5, 0.5, 0]))


def test_there_is_no_distance_where_the_answer_is_not_unique():
    problem = ropex.builders.optimal_face([1, 0, 0], ropex.Box(0, 1, 3), ropex.Affine(0.0, [0, 1, 0]))
    metrics = ropex.solve(problem, ropex.IREG(step_size=0.1), iterations=20).metrics
    assert "optimality_gap" in metrics
    assert "distance" not in metrics
