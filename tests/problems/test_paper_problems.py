import itertools

import numpy as np
import pytest
from helpers import solve_qp

import ropex
from ropex.driver.measures import Measures

SMALL = {name: getattr(ropex, name)() for name in ("game", "nonsmooth", "probe", "ramp", "valley")}
SMALL["pulled"] = ropex.probe(pull=1)
PROBLEMS = SMALL | {f"traffic{n_a}": ropex.traffic(n_a) for n_a in (1, 1.2, 1.5, 2, 3, 4.5)}
PROBLEMS |= {"quiet": ropex.traffic(2, noise=0.3), "regression": ropex.gallery.regression(8)}


def sample_points(domain, count):
    """Many lie on faces or near the lower corner, where the constants are tight."""
    rng = np.random.default_rng(0)
    shares = np.clip(rng.uniform(-0.3, 1.3, (count, domain.size)), 0, 1) ** rng.choice([1, 9], (count, 1))
    return domain.lower + np.r_[shares, np.ones((1, domain.size))] * (domain.upper - domain.lower)


@pytest.mark.parametrize("name", PROBLEMS)
def test_oracles_are_unbiased_within_their_stated_variance(name):
    problem, count = PROBLEMS[name], 4000
    for operator, sigma in ((problem.inner, problem.constants.sigma_F), (problem.outer, problem.constants.sigma_H)):
        for x in sample_points(problem.domain, 1):
            noise = operator(np.tile(x, (count, 1))) - operator.expected(x)
            assert (np.abs(noise.mean(axis=0)) <= 4.5 * noise.std(axis=0) / count**0.5 + 1e-9).all()
            assert (noise**2).sum(axis=1).mean() <= 1.1 * sigma**2 + 1e-18


@pytest.mark.parametrize("name", PROBLEMS)
def test_constants_hold_on_sampled_points(name):
    problem = PROBLEMS[name]
    c, x = problem.constants, sample_points(problem.domain, 1000)
    for y in (np.roll(x, 1, axis=0), x + 1e-4 * (np.roll(x, 1, axis=0) - x)):
        distance = np.linalg.norm(x - y, axis=1)
        assert distance.max() <= 2 * c.D_X * (1 + 1e-12)
        for operator, L, M, mu in ((problem.inner, c.L_F, c.M_F, 0), (problem.outer, c.L_H, c.M_H, c.mu_H)):
            change = operator.expected(x) - operator.expected(y)
            assert (np.linalg.norm(change, axis=1) <= (L * distance + M) * (1 + 1e-9) + 1e-11).all()
            assert ((change * (x - y)).sum(axis=1) >= mu * distance**2 * (1 - 1e-9) - 1e-9).all()
    if c.C_H is not None:
        assert np.linalg.norm(problem.outer.expected(x), axis=1).max() <= c.C_H * (1 + 1e-12)
        assert np.linalg.norm(problem.outer.expected(problem.reference.solution)) == pytest.approx(c.B_H)


def test_stated_constants():
    c = ropex.traffic().constants
    assert (c.L_F, c.L_H, c.M_H, c.sigma_F**2) == pytest.approx((1.7331137508, 0, 0, 2), abs=1e-9)
    assert pytest.approx(1039.8317, abs=1e-4) == c.D_X
    assert ropex.traffic(1.5).constants.M_H > 0
    c = ropex.game().constants
    assert (c.L_F, c.L_H, c.mu_H, c.sigma_F**2, c.sigma_H**2, c.D_X) == pytest.approx((2, 1, 1, 1, 2, 1000**0.5 / 2))
    assert min(ropex.nonsmooth().constants.M_F, ropex.nonsmooth().constants.M_H) > 0


@pytest.mark.slow_but("1-costs0")
@pytest.mark.parametrize(
    ("n_a", "costs"), [(1, (2.11625, 2.12)), (2, (2.05071875, 2.0526875)), (3, (2.0240492188, 2.024825))]
)
def test_the_traffic_equilibrium(n_a, costs):
    problem = ropex.traffic(n_a, noise=0)
    expected = [0, 100, 100, 0, 110, 110, *costs]
    np.testing.assert_allclose(problem.reference.solution, expected, atol=1e-9, rtol=0)
    np.testing.assert_allclose(ropex.solve(problem).x, expected, atol=1e-4)
    assert problem.reference.measures["phi"](problem.reference.solution[None]) == pytest.approx(0, abs=1e-9)


def test_the_traffic_gap_matches_clarabel():
    problem = ropex.traffic(noise=0)
    offset = problem.inner(np.zeros(8))
    matrix = (problem.inner(np.eye(8)) - offset).T
    solution = ropex.solve(problem, policy="smooth", iterations=10_000)
    best = solve_qp(matrix + matrix.T, offset - matrix.T @ solution.x, lower=0, upper=problem.domain.upper)
    assert solution.metrics["feasibility_gap"] == pytest.approx(problem.inner(best) @ (solution.x - best), rel=1e-8)


@pytest.mark.parametrize("name", SMALL)
def test_closed_form_gaps_match_their_definitions_on_a_grid(name):
    problem = SMALL[name]
    domain, star = problem.domain, problem.reference.solution
    count = 21 if domain.size == 3 else 101
    axes = [np.linspace(low, high, count) for low, high in zip(domain.lower, domain.upper, strict=True)]
    axes = [np.r_[axis, -1e-9, 1e-9] if axis[0] < 0 else axis for axis in axes]  # either side of a jump
    grid, pinned = np.array(list(itertools.product(*axes))), 1 if name == "game" else 0
    face = grid[np.abs(grid[:, pinned] - star[pinned]) < 1e-12]
    points = np.r_[sample_points(domain, 30), star[None]]
    values = Measures(problem)(points, points)
    for gap, operator, ys in (("feasibility_gap", problem.inner, grid), ("optimality_gap", problem.outer, face)):
        at_ys = operator.expected(ys)
        brute = (points @ at_ys.T - (at_ys * ys).sum(axis=1)).max(axis=1)
        assert (values[gap] >= brute - 1e-8).all()
        np.testing.assert_allclose(values[gap], brute, atol=np.ptp(axes[0]) ** 2 / (count - 1) ** 2)
        assert values[gap][-1] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(values["inner_distance"], np.abs(points[:, pinned] - star[pinned]))
    if problem.constants.alpha:
        assert (values["feasibility_gap"] >= problem.constants.alpha * values["inner_distance"] - 1e-12).all()


def test_the_measures_of_figure_4():
    values = Measures(ropex.game())(*[np.array([[30.0, 7.0]])] * 2)
    assert (values["objective_excess"], values["saddle_residual"], values["optimality_gap"]) == (262, 80, 210)
