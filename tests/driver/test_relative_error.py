"""`relative_error`, and the row for the start."""

import numpy as np
import pytest

import ropex

# The inner solutions are the points with x₀ = 1, and H is indifferent to x₂, so x* is not unique.
INNER, OUTER = ropex.Affine(np.diag([1.0, 0, 0]), [-1, 0, 0]), ropex.Affine(np.diag([1.0, 1, 0]), [0, -1, 0])


def test_it_is_the_distance_over_that_of_the_start():
    problem = ropex.valley()
    solution = ropex.solve(problem, "ropex", iterations=500, replications=3, checkpoints=6)
    trace, truth = {name: column.reshape(3, -1) for name, column in solution.trace.items()}, problem.reference.solution
    for name, value in {"iteration": 1, "oracle_calls_inner": 0, "relative_error": 1}.items():
        assert trace[name][:, 0] == pytest.approx(value)
    expected = np.linalg.norm(solution.x - truth, axis=1) / np.linalg.norm(problem.start - truth)
    assert trace["relative_error"][:, -1] == pytest.approx(expected)
    assert solution.metrics["relative_error"] == pytest.approx(expected.mean())
    assert len(solution.checkpoint_seconds) == trace["iteration"].shape[1] == 7


def test_without_a_solution_a_negative_gap_does_not_make_up_for_infeasibility():
    problem = ropex.Problem(INNER, OUTER, ropex.Box(-4, 4, 3), start=[-3, 3, 0])
    trace = ropex.solve(problem, "ropex", iterations=2000).trace
    assert "distance" not in trace and trace["optimality_gap"][-1] < 0
    shares = [np.abs(trace[gap] / trace[gap][0]) for gap in ("optimality_gap", "feasibility_gap")]
    assert trace["relative_error"] == pytest.approx(np.maximum(*shares))
    assert 0 < trace["relative_error"][-1] < 0.5


@pytest.mark.parametrize("start", [[1, 3, 0], [1, 1, 0]])
def test_a_start_that_solves_a_level_still_gives_a_scale(start):
    problem = ropex.Problem(INNER, OUTER, ropex.Box(-4, 4, 3), start=start)
    errors = ropex.solve(problem, "ropex", iterations=2000).trace["relative_error"]
    assert errors[0] == pytest.approx(float(start[1] != 1)) and 0 < errors[-1] < 1


def test_a_direct_solve_goes_from_one_to_zero():
    problem = ropex.Problem(INNER, ropex.Affine(1.0, np.zeros(3)), ropex.Box(-4, 4, 3))
    assert ropex.solve(problem).trace["relative_error"].tolist() == [1, 0]


def test_a_networks_trace_begins_with_its_first_loading():
    trace = ropex.solve(ropex.grid_city(3)).trace
    assert (trace["iteration"][0], trace["oracle_calls_inner"][0]) == (1, 0)
    assert trace["relative_gap"][0] > 1e3 * trace["relative_gap"][-1]
