import copy
import pickle
import tracemalloc

import cloudpickle
import numpy as np
import pytest
from scipy import sparse

import ropex
from experiments.data import as_functions, rescaled
from ropex.api import METHODS
from ropex.driver.driver import Driver
from ropex.driver.method import Request
from ropex.suite.runs import checkpoint


@pytest.mark.slow_but("problem0-options0")
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (ropex.traffic(), {"policy": "monotone"}),
        (ropex.traffic(1.3), {"policy": "anytime", "batch_size": 3}),
        (ropex.gallery.skew(10, noise=1), {"policy": "strongly_monotone", "gaps": "none"}),
        (ropex.nonsmooth(), {"method": "arb_irg"}),
        (ropex.nonsmooth(), {"method": "adaptive"}),
    ],
)
def test_a_replication_depends_on_its_seed_and_number_alone(problem, options):
    def run(**changes):
        return ropex.solve(
            problem, iterations=3000, **{"seed": 7, "replications": 11, "threads": 1} | options | changes
        )

    first = run()
    for changes in ({"threads": 3}, {"threads": 11}, {"checkpoints": 2}, {"replications": 3}, {"replications": 1}):
        other = np.atleast_2d(run(**changes).x)
        np.testing.assert_array_equal(other, first.x[: len(other)])
    assert len(np.unique(first.x[:, 1])) == 11
    assert not np.array_equal(run(seed=8).x, first.x)
    for name, column in run(threads=2).trace.items():
        np.testing.assert_array_equal(column, first.trace[name])


def test_the_trace_has_a_row_for_each_replication_and_checkpoint():
    solution = ropex.solve(ropex.game(), "ropex", iterations=10**5, replications=3)
    trace, count = solution.trace, len(solution.checkpoint_seconds)
    assert 85 <= count <= 100
    assert trace["replication"].tolist() == [0] * count + [1] * count + [2] * count
    assert (np.diff(trace["iteration"][:count]) > 0).all()
    assert trace["iteration"][-1] == 10**5
    np.testing.assert_array_equal(trace["oracle_calls_outer"], trace["iteration"] - 1)
    assert trace["distance"][-1] == pytest.approx(np.linalg.norm(solution.x[-1] - [20, 5]))
    assert trace["distance_last"][-1] == pytest.approx(np.linalg.norm(solution.x_last[-1] - [20, 5]))
    assert solution.metrics["distance"] == pytest.approx(trace["distance"][count - 1 :: count].mean())


def test_average_change_is_the_last_step_of_the_average():
    policy = ropex.Policy("constant_step", step_size=0.1)
    before, after = (ropex.solve(ropex.traffic(), policy=policy, iterations=k) for k in (499, 500))
    assert after.metrics["average_change"] == pytest.approx(np.linalg.norm(after.x - before.x))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_iterations():
    def peak(iterations):
        tracemalloc.start()
        ropex.solve(ropex.traffic(), "ropex", iterations=iterations, checkpoints=10)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10), peak(2_000_000)  # These compile.
    assert peak(2_000_000) < peak(20_000) + 50_000


@pytest.mark.parametrize("problem", [ropex.traffic(2), ropex.gallery.optimal_face(8), ropex.gallery.regression(8)])
def test_a_problem_that_was_used_can_be_sent_to_another_process(problem):
    first = ropex.solve(problem, iterations=200)
    for twin in (copy.deepcopy(problem), pickle.loads(cloudpickle.dumps(problem))):
        np.testing.assert_array_equal(ropex.solve(twin, iterations=200).x, first.x)


def oracle_problem():
    noisy = ropex.Stochastic(lambda x, rng: x * [1, 0] + rng.standard_normal(2, dtype=np.float32))
    return ropex.Problem(noisy, lambda x: x - 0.5, ropex.Box(-1, 1, 2))


def uneven_problem():
    return as_functions(rescaled.case("optimal_face", 0).problem)


def large_polyhedron():
    rows = sparse.random_array((200, 700), density=0.005, rng=0)
    return ropex.builders.optimal_face(-np.ones(700), ropex.Polyhedron((rows, np.ones(200)), lower=0, upper=1))


def kinked_problem():
    """F has a kink at the answer, so that no model holds and the candidate is verified by steps."""
    return ropex.Problem(lambda x: x - x / max(1, np.linalg.norm(x)), lambda x: x - [3, 4], ropex.Reals(2))


STEPPING = {name: kind() for name, kind in METHODS.items() if name != "exact"}
CASES = {name: (lambda: ropex.gallery.regression(8), method, 400) for name, method in STEPPING.items()} | {
    "exact": (lambda: ropex.gallery.skew(8), ropex.Exact(), 400),
    "exact_with_helper": (lambda: ropex.gallery.kinked_l1(20), ropex.Exact(), 2000),
    "first_order": (lambda: ropex.gallery.least_norm(20), ropex.Adaptive(polish=False), 20_000),
    "scaled": (uneven_problem, ropex.Adaptive(polish=False), 3000),
    "verification": (kinked_problem, ropex.Adaptive(), 5000),
    "small_polyhedron": (lambda: ropex.gallery.optimal_face(12, noise=0.1), ropex.ROpEx(), 400),
    "large_polyhedron": (large_polyhedron, ropex.ROpEx(), 12),
    "lanes": (ropex.traffic, ropex.ROpEx("anytime"), 2000),
    "generator": (oracle_problem, ropex.Adaptive(), 1500),
    "smooth": (lambda: ropex.gallery.least_norm(20), ropex.Adaptive(), 20_000),
    "jump": (lambda: ropex.nonsmooth(0), ropex.Adaptive(), 3000),
    "entropy": (lambda: ropex.builders.matrix_game(np.eye(3)[:, [0, 0, 1, 2]], 0, "entropy"), ropex.Adaptive(), 2000),
    "network": (lambda: ropex.grid_city(5), ropex.Adaptive(), 2000),
    "linear_network": (lambda: ropex.grid_city(4, link_costs={(1, 2): 1.0}), ropex.Adaptive(), 2000),
    "noisy_network": (lambda: ropex.grid_city(4, noise=0.1), ropex.Adaptive(), 300),
}


@pytest.mark.slow_but("lanes", "smooth", "exact", "adaptive")
@pytest.mark.parametrize("name", CASES)
def test_a_run_continues_from_any_checkpoint_to_the_same_bits(name, tmp_path):
    make, method, budget = CASES[name]
    problem, files = make(), []

    def driver(**options):
        return Driver(problem, method, Request(1, budget), replications=3, checkpoints=40, gaps="none", **options)

    def save(running):
        files.append(tmp_path / f"{len(files)}.npz")
        checkpoint.save(files[-1], "config", running.snapshot())

    whole = driver(threads=1).solve(save)
    for file in [*files[:: len(files) // 5 or 1], *files[-9::2]]:
        resumed = driver(threads=2, saved=checkpoint.load(file, "config")).solve()
        assert (resumed.status, resumed.message, resumed.details) == (whole.status, whole.message, whole.details)
        np.testing.assert_equal([resumed.x, resumed.x_last, resumed.trace], [whole.x, whole.x_last, whole.trace])
        np.testing.assert_equal(resumed.outputs, whole.outputs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"iterations": 0}, "iterations: must be a whole number >= 1"),
        ({"iterations": 2.5}, "iterations: must be a whole number"),
        ({"iterations": 5, "max_evaluations": 5}, "either"),
        ({"batch_size": 0}, "batch_size"),
        ({"tolerance": -1}, "tolerance"),
        ({"seed": -1}, "seed"),
        ({"method": "adaptiv"}, "Did you mean adaptive"),
        ({"method": "ir_eg", "max_evaluations": 1}, "evaluations: must be >= 2"),
        ({"replications": 10**11}, "replications: .* GB of memory"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(ropex.InputError, match=message):
        ropex.solve(ropex.game(), **options)
