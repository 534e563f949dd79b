import numpy as np
import pytest
from helpers import Draws

import ropex
from ropex.api import METHODS
from ropex.driver.driver import Driver
from ropex.driver.method import Request

BASELINES = [
    "ir_eg",
    "ir_eg_strong",
    "ine_ireg",
    "arb_irg",
    "pair_ig",
    "ar_ip_seg",
    "tikhonov",
    "hsdm",
    "big_sam",
    "bi_sg",
    "bi_fista",
    "ir_scg",
    "vr_eg",
]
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


@pytest.mark.slow
@pytest.mark.parametrize("method", [name for name in BASELINES if name != "ir_scg"])
def test_converges_to_the_selected_solution(method):
    solutions = [ropex.solve(plane(), method, max_evaluations=budget) for budget in (2000, 2_000_000)]
    assert not solutions[1].warnings
    short, long = (np.linalg.norm(solution.x - [0.75, 0.25, 0.3]) for solution in solutions)
    assert long < np.clip(short / 3, 1e-12, 0.01)
    assert [s.metrics["oracle_calls_inner"] for s in solutions] == pytest.approx([2000, 2_000_000], rel=1e-12)


def G(x, eta, rows=DATA):
    return term(x, rows) + eta * (x - TARGET)


@pytest.mark.parametrize("inertia", [0, 0.5])
def test_extragradient_matches_numpy(inertia):
    gamma, x, before, ys, c = (0.5 / 17) ** 0.5, START, START, [], 0
    for k in range(50):
        eta, squared = (k + 1) ** -0.5, np.sum((x - before) ** 2)
        c = c or 100**2 * squared / eta
        w = x + (min(inertia, c * eta / ((k + 1) ** 2 * squared)) if k else 0) * (x - before)
        ys.append(np.clip(w - gamma * G(np.clip(w, -1, 1), eta), -1, 1))
        before, x = x, np.clip(w - gamma * G(ys[-1], eta), -1, 1)
    for method in [ropex.InertialIREG(inertia=inertia)] + [ropex.IREG()] * (inertia == 0):
        solution = ropex.solve(plane(), method, max_evaluations=100)
        np.testing.assert_allclose([solution.x, solution.x_last], [np.mean(ys, axis=0), x], atol=1e-13)


def test_strong_extragradient_matches_numpy():
    gamma, x, product, ys, weights = 0.5 / 4, START, 1, [], []
    for k in range(50):
        eta = 2 / (gamma * (k + 10))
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_inertia_speeds_a_slow_descent_and_is_cut_where_it_would_blow_up():
    slow = ropex.builders.least_norm(np.diag([1, 0.02]), [1, 0.02])
    plain, inertial = (
        ropex.solve(slow, kind(1e-9), max_evaluations=20_000) for kind in (ropex.IREG, ropex.InertialIREG)
    )
    assert inertial.metrics["distance_last"] < plain.metrics["distance_last"] / 10
    spin = ropex.Problem(ropex.Affine([[0, 1], [-1, 0]]), ropex.Affine(1.0, [0, 0]), ropex.Reals(2), start=[1, 1])
    assert np.linalg.norm(ropex.solve(spin, ropex.InertialIREG(1e-9, inertia=0.9), gaps="none").x_last) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("condition", [1, 100, 1e4])
@pytest.mark.parametrize("skew", [False, True])
def test_the_strong_baseline_is_stable_at_any_condition(condition, skew):
    inner = ropex.Affine([[0, 1, 0], [-1, 0, 0], [0, 0, 0]] if skew else [1, 1, 0], [-1, 1, 0])
    outer, truth = ropex.Affine([condition, condition, 1], [0, 0, -2]), np.array([1.0, 1 if skew else -1, 2])
    problem = ropex.Problem(inner, outer, ropex.Reals(3), reference=ropex.Reference(solution=truth))
    solution = ropex.solve(problem, "ir_eg_strong", max_evaluations=2e5 * condition**0.5, gaps="distance")
    assert solution.warnings == []
    assert solution.trace["distance_last"].max() <= 6**0.5 + 1e-9
    assert solution.metrics["distance"] < (0.02 if condition > 100 else 0.005)


def P(x):
    return np.clip(x, -1, 1)


def tikhonov(k, x):
    return (P(x - 0.2 * G(x, k**-0.5)),) * 2


def hsdm(k, x):
    u = P(x - G(x, 0) / 8)
    v = P(u - (G(u, 0) - G(x, 0)) / 8)
    return v, v - k**-0.7 * (v - TARGET)


def big_sam(k, x):
    y, share = P(x - G(x, 0) / 4), min(20 / k, 1)
    return y, share * (x - (x - TARGET)) + (1 - share) * y


def bi_sg(k, x):
    y = P(x - G(x, 0) / 4)
    return y, y - k**-0.95 * (y - TARGET)


@pytest.mark.parametrize("step", [tikhonov, hsdm, big_sam, bi_sg])
@pytest.mark.parametrize("count", [1, 2, 50])
def test_a_descent_matches_numpy(step, count):
    x = START
    for k in range(1, count + 1):
        answer, x = step(k, x)
    solution = ropex.solve(plane(), step.__name__, iterations=count + 1)
    np.testing.assert_allclose(solution.x, answer, atol=1e-13)
    assert [solution.metrics[f"oracle_calls_{level}"] for level in ("inner", "outer")] == [
        count * (1 + (step is hsdm)),
        count,
    ]


def test_the_penalised_extragradient_matches_numpy_with_new_samples_in_each_half():
    draws, x, ys, weights = Draws(0, 0), START, [], []

    def penalised(x, rho):
        return x - TARGET + rho * (G(x, 0) + draws.normal(3))

    for k in range(50):
        gamma, rho = 0.1 * (k + 1) ** -0.75, 2 * (k + 1) ** 0.25
        ys.append(P(x - gamma * penalised(x, rho)))
        x, weights = P(x - gamma * penalised(ys[-1], rho)), [*weights, (gamma * rho) ** 0.5]
    problem = plane(ropex.GaussianNoise(plane().inner, 1.0))
    solution = ropex.solve(problem, ropex.PenalisedSEG(eta_scale=0.5, step_size=0.2), max_evaluations=100)
    np.testing.assert_allclose([solution.x, solution.x_last], [np.average(ys, axis=0, weights=weights), x], atol=1e-9)
    assert solution.warnings == []


def test_bi_fista_matches_numpy():
    x = before = START
    for k in range(1, 51):
        y = x + (1 - 4 / (k + 3)) * (x - before)
        before, x = x, P(y - 0.2 * G(y, k**-1.5))
    np.testing.assert_allclose(ropex.solve(plane(), "bi_fista", max_evaluations=50).x, x, atol=1e-13)


NOISY_ROWS = np.r_[DATA + np.array([0, 0, 0, 0.5]), DATA - np.array([0, 0, 0, 0.5])]


def own_draws(x, generator):
    return term(x, NOISY_ROWS[generator.integers(6, size=2)])


@pytest.mark.parametrize("by_generator", [False, True])
@pytest.mark.parametrize("bounded", [True, False])
def test_ir_scg_matches_numpy_with_one_sample_at_both_points(bounded, by_generator):
    draws, generator = Draws(0, 0), np.random.Generator(np.random.SFC64(np.random.SeedSequence(0, spawn_key=(0, 1))))
    x, before, estimate, points, weights = START, START, 0, [], []
    for k in range(1, 41):
        rows = NOISY_ROWS[generator.integers(6, size=2) if by_generator else [int(6 * draws.uniform()) for _ in "ab"]]
        share, eta = 2 / (k + 1), k**-0.25
        estimate = term(x, rows) + (1 - share) * (estimate - term(before, rows))
        g = estimate + eta * (x - TARGET)
        before, x = (
            x,
            x
            + share
            * ((np.where(abs(g) < 1e-12, START, -np.sign(g)) if bounded else START - 3 * g / np.linalg.norm(g)) - x),
        )
        points, weights = [*points, x], [*weights, k * eta]
    problem = plane(ropex.Stochastic(own_draws) if by_generator else ropex.FiniteSum(term, NOISY_ROWS, 2))
    if not bounded:
        problem = ropex.Problem(problem.inner, problem.outer, ropex.Reals(3), start=START)
    solution = ropex.solve(problem, "ir_scg", max_evaluations=80, radius=3)
    np.testing.assert_allclose(solution.x, np.average(points, axis=0, weights=weights), atol=1e-12)


@pytest.mark.slow
def test_ir_scg_ends_where_its_last_eta_holds_it_and_nears_the_solution_as_that_falls():
    """x(η) lies η / (η + 4) of the way from x* to H's own solution, and the answer weighs it by k η_k."""
    k = np.arange(1, 100_001)
    bias = np.average(k**-0.25 / (k**-0.25 + 4), weights=k**0.75) * (TARGET - [0.75, 0.25, 0.3])
    solution = ropex.solve(plane(), "ir_scg", max_evaluations=200_000)
    assert solution.x[:2].sum() - 1 == pytest.approx(bias.sum(), rel=0.05)
    assert np.linalg.norm(solution.x - [0.75, 0.25, 0.3]) < 2 * np.linalg.norm(bias) < 0.003
    sampled = ropex.solve(plane(ropex.FiniteSum(term, NOISY_ROWS, 2)), "ir_scg", max_evaluations=1e5)
    assert np.linalg.norm(sampled.x - [0.75, 0.25, 0.3]) < 0.02


def test_vr_eg_matches_numpy_and_is_charged_for_its_passes():
    draws, x, gamma = Draws(0, 0), START, 0.9 / (3**0.5 * 5)
    for epoch in range(1, 11):
        w, eta = x, epoch**-0.5
        for _ in range(3):
            rows, mixed = NOISY_ROWS[[int(6 * draws.uniform())]], x + (w - x) / 3
            y = P(mixed - gamma * G(w, eta, NOISY_ROWS))
            x = P(mixed - gamma * (term(w, NOISY_ROWS) - term(w, rows) + G(y, eta, rows)))
    problem = plane(ropex.FiniteSum(term, NOISY_ROWS, 1))
    solution = ropex.solve(problem, "vr_eg", max_evaluations=125)
    np.testing.assert_allclose(solution.x, x, atol=1e-13)
    assert [solution.metrics[f"oracle_calls_{level}"] for level in ("inner", "outer")] == [10 * (6 + 6), 10 * 4]
    assert np.linalg.norm(ropex.solve(problem, "vr_eg", max_evaluations=30_000).x - [0.75, 0.25, 0.3]) < 1e-3


@pytest.mark.parametrize(
    ("method", "problem", "message"),
    [
        ("vr_eg", ropex.valley(), "must be a FiniteSum"),
        ("ir_scg", ropex.builders.least_norm([[1, 1]], [1]), "constants.D_X"),
        (
            "ir_scg",
            ropex.builders.least_norm([[1, 1]], [1], ropex.HalfSpace([1, 0], 1)).with_constants(D_X=1),
            "bounded",
        ),
    ],
)
def test_a_rival_says_what_it_lacks(method, problem, message):
    with pytest.raises(ropex.InputError, match=message):
        ropex.solve(problem, method)


@pytest.mark.parametrize("method", BASELINES)
def test_a_restored_run_gives_the_same_bits(method):
    def driver(**options):
        return Driver(plane(), METHODS[method](), Request(500), gaps="none", **options)

    def stop(running):
        if running.iteration > 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        (cut := driver()).solve(stop)
    np.testing.assert_array_equal(driver(saved=cut.snapshot()).solve().x, driver().solve().x)
