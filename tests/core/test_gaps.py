import numpy as np
import pytest
from helpers import solve_qp
from hypothesis import given
from hypothesis import strategies as st

import ropex
from ropex.core.gaps import gap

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
