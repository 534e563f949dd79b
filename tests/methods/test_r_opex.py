import numpy as np
import pytest
from helpers import Draws

import ropex
from ropex.problems.traffic import scripts_step

PAPER_POLICIES = {  # the exponent, and whether the average is weighted
    "monotone": (0.25, False),
    "strongly_monotone": (0.25, True),
    "anytime": (0.25, False),
    "minibatch": (0.5, False),
    "smooth": (0.5, False),
    "smooth_strongly_monotone": (0.5, True),
    "sharp": (None, False),
    "sharp_strongly_monotone": (None, True),
}
DELTA = np.array([[link in route for route in ("376", "31", "46", "372", "35", "42")] for link in "1234567"], float)
OMEGA = np.array([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]])


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("monotone", (20.3729948793, 5.0713098824)),
        ("strongly_monotone", (20.0406309026, 5.0018340547)),
        ("anytime", (20.2049250351, 5.0751173504)),
        ("smooth", (21.0137387816, 5.0696428571)),
        ("smooth_strongly_monotone", (20.2944633481, 5.0017680339)),
    ],
)
def test_reference_values_of_the_game(policy, expected):
    np.testing.assert_allclose(ropex.solve(ropex.game(0), policy=policy, iterations=100).x, expected, atol=1e-9, rtol=0)


def test_reference_values_of_traffic():
    flows = 73.7621528829, 159.8868208644, 246.6619086920, 256.0856395823, 402.3177278936, 530.9079029979
    x = ropex.solve(ropex.traffic(noise=0), policy="smooth", iterations=1000).x
    np.testing.assert_allclose(x, [*flows, 2.6302058641, 4.6386023213], atol=1e-9, rtol=0)


def algorithm_1(problem, oracles, policy, K, exponent=None, B=None):
    c, (default, weighted) = problem.constants, PAPER_POLICIES[policy]
    a, B = default if exponent is None else exponent, B or (K if policy == "minibatch" else 1)

    def eta(k):
        return c.alpha / (2 * c.B_H) if a is None else (k + 1 if policy == "anytime" else K) ** -a

    x, total, weight = problem.start, problem.start, 1
    for k in range(1, K):
        F, H = oracles(x, B)
        if k == 1:
            F_old, H_old = F, H
        spread = c.M_F**2 + 2 * c.sigma_F**2 / B + eta(k) ** 2 * (c.M_H**2 + 2 * c.sigma_H**2)
        gamma = c.D_X / (8 * c.D_X * (c.L_F + eta(k) * c.L_H) + np.sqrt((k if policy == "anytime" else K) * spread))
        theta = (k / (k + 1)) ** (a if policy == "anytime" else weighted)
        g = F + eta(k) * H + theta * ((F - F_old) + eta(k - 1) * (H - H_old))
        x, F_old, H_old = np.clip(x - gamma * g, problem.domain.lower, problem.domain.upper), F, H
        total, weight = total + (k + 1) ** weighted * x, weight + (k + 1) ** weighted
    return total / weight, x


def game_oracles(draws):
    return lambda x, B: (np.array([10 + draws.normal(1)[0] / B**0.5 - 2 * x[1], 2 * x[0]]), x + draws.normal(2))


def nonsmooth_oracles(draws):
    def oracles(x, B):
        F = np.sign(x) * [1, 0, 0] + draws.normal(3) / B**0.5
        return F, x - [0.5, 0.25, 0.5] + np.sign(x) * [0, 0.5, 0] + draws.normal(3)

    return oracles


def traffic_oracles(draws, n_a, noise):
    def oracles(x, B):
        h, u, load = x[:6], x[6:], DELTA @ x[:6] / 400
        demand = np.array([200, 220]) + noise * draws.normal(2) / B**0.5
        F = np.r_[DELTA.T @ (1 + 0.15 * load**n_a) - OMEGA.T @ u, OMEGA @ h - demand]
        zeta = 1 + 2 * noise * draws.centred(3)
        return F, np.r_[DELTA.T @ (0.15 * n_a / 400 * load ** (n_a - 1) * (DELTA @ zeta)), 0, 0]

    return oracles


def assert_matches_numpy(problem, make_oracles, policy, exponent=None, B=None):
    options = {"iterations": 300, "batch_size": B, "replications": 3, "seed": 4, "threads": 1}
    solution = ropex.solve(problem, policy=ropex.Policy(policy, exponent), **options)
    for replication in range(3):
        average, last = algorithm_1(problem, make_oracles(Draws(4, replication)), policy, 300, exponent, B)
        np.testing.assert_allclose(solution.x[replication], average, atol=1e-9, rtol=0)
        np.testing.assert_allclose(solution.x_last[replication], last, atol=1e-9, rtol=0)
    assert solution.metrics["oracle_calls_inner"] == 299 * (B or (300 if policy == "minibatch" else 1))
    assert solution.metrics["oracle_calls_outer"] == 299


@pytest.mark.slow
@pytest.mark.parametrize("policy", PAPER_POLICIES)
@pytest.mark.parametrize(("exponent", "B"), [(None, None), (0.3, 5)])
def test_noisy_runs_match_numpy_given_the_same_samples(policy, exponent, B):
    assert_matches_numpy(ropex.game(), game_oracles, policy, exponent, B)
    assert_matches_numpy(ropex.nonsmooth(), nonsmooth_oracles, policy, exponent, B)


@pytest.mark.slow
@pytest.mark.parametrize("n_a", [1, 1.5, 2, 2.7])
@pytest.mark.parametrize(("policy", "B"), [("monotone", None), ("anytime", 4), ("minibatch", None)])
def test_noisy_traffic_matches_numpy_given_the_same_samples(n_a, policy, B):
    assert_matches_numpy(ropex.traffic(n_a, 0.7), lambda draws: traffic_oracles(draws, n_a, 0.7), policy, B=B)


def test_one_iteration_returns_the_start():
    solution = ropex.solve(ropex.game(), "ropex", iterations=1)
    assert solution.x.tolist() == [25, 10]
    assert solution.metrics["oracle_calls_inner"] == 0


def test_a_budget_covers_the_batches():
    metrics = ropex.solve(ropex.game(), policy="minibatch", max_evaluations=10_000).metrics
    assert (metrics["oracle_calls_inner"], metrics["oracle_calls_outer"]) == (9900, 99)


@pytest.mark.parametrize(
    ("problem", "policy", "text"),
    [
        (ropex.game(), "smooth", "sigma_F = 0"),
        (ropex.nonsmooth(), "minibatch", "M_F = 0"),
        (ropex.traffic(), "strongly_monotone", "mu_H > 0"),
        (ropex.game(), "strongly_monotone", "K >= 1 / (2 gamma eta mu_H)"),
    ],
)
def test_a_run_outside_the_assumptions_goes_ahead_with_a_warning(problem, policy, text):
    (warning,) = ropex.solve(problem, policy=policy, iterations=10).warnings
    assert text in warning
    assert not ropex.solve(problem, policy="monotone", iterations=10).warnings


def test_a_missing_constant_is_refused():
    with pytest.raises(ropex.InputError, match=r"constants\.alpha"):
        ropex.solve(ropex.traffic(), policy="sharp")
    with pytest.raises(ropex.InputError, match=r"constants\.L_F"):
        ropex.solve(ropex.Problem(lambda x: x, lambda x: x, ropex.Box(0, 1, 2)), "ropex")


@pytest.mark.slow
def test_an_unbounded_set_asks_for_a_radius():
    problem = ropex.builders.least_norm([[1, 1]], [2])
    with pytest.raises(ropex.InputError, match="needs a radius"):
        ropex.solve(problem, policy="smooth")
    np.testing.assert_allclose(ropex.solve(problem, policy="smooth", radius=2).x, [1, 1], atol=0.01)


@pytest.mark.parametrize(
    ("problem", "oracles", "exponent"),
    [(ropex.game(), game_oracles, None), (ropex.nonsmooth(), nonsmooth_oracles, 0.25)],
)
def test_the_repaired_policy_matches_numpy_in_lanes(problem, oracles, exponent):
    solution = ropex.solve(
        problem, policy=ropex.Policy("repaired", exponent), iterations=300, replications=3, threads=1
    )
    c, eta = problem.constants, 300 ** -(exponent or 1 / 3)
    k0 = 16 * (c.L_F + eta * c.L_H) / (eta * c.mu_H)
    for replication in range(3):
        sample, points, before = oracles(Draws(0, replication)), [problem.start], None
        for k in range(1, 300):
            F, H = sample(points[-1], 1)
            G = F + eta * H
            g, before = G + (k - 1 + k0) / (k + k0) * (0 if k == 1 else G - before), G
            points.append(problem.domain.project(points[-1] - 2 / (eta * c.mu_H * (k + k0)) * g))
        np.testing.assert_allclose(solution.x[replication], np.average(points, 0, np.arange(300) + k0), atol=1e-9)
    assert (solution.path, solution.warnings) == ("compiled", [])


@pytest.mark.slow
def test_the_repaired_policy_needs_no_radius_and_takes_its_exponent_from_the_inner_operator():
    solution = ropex.solve(ropex.builders.least_norm([[1, 1]], [2]), policy="repaired", iterations=10**6)
    assert (solution.details["eta"], solution.x) == (pytest.approx(1e-4), pytest.approx([1, 1], abs=1e-3))
    for problem, eta in ((ropex.valley(inner_noise=0), 0.01), (ropex.valley(), 0.1), (ropex.nonsmooth(0), 0.1)):
        assert ropex.solve(problem, policy="repaired", iterations=1000).details["eta"] == pytest.approx(eta)
    with pytest.raises(ropex.InputError, match=r"constants\.mu_H: must be > 0"):
        ropex.solve(ropex.ramp(), policy="repaired")


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "slope"), [("repaired", -0.5), ("strongly_monotone", -0.25)])
def test_the_rate_at_a_corner(policy, slope):
    options = {"policy": ropex.Policy(policy, 0.25), "replications": 16, "checkpoints": 1}
    short, long = (ropex.solve(ropex.corner(), iterations=K, **options).metrics["optimality_gap"] for K in (1e4, 1e6))
    assert np.log10(long / short) / 2 == pytest.approx(slope, abs=0.05)


def test_the_step_of_the_authors_script():
    for n_a in (1, 2, 3):
        slope = np.max(0.15 * n_a / 400 * (DELTA @ [200, 250, 350, 400, 500, 700] / 400) ** (n_a - 1))
        lipschitz = np.sqrt(2 * (np.linalg.norm(DELTA) ** 2 * slope) ** 2 + 2 * np.linalg.norm(OMEGA) ** 2)
        assert scripts_step(n_a) == pytest.approx(0.5**0.5 / lipschitz)
