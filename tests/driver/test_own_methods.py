"""A user's method, as a generator or as a `Method`: its steps, its counted calls, its budget and its errors."""

import itertools
import pickle
import runpy
from collections import Counter

import numba
import numpy as np
import pytest
from helpers import ROOT

import ropex
from ropex.api import BASELINES
from ropex.driver.driver import Driver
from ropex.driver.method import Method, Plan, Request, Run
from ropex.native.kernel import Kernel
from ropex.native.table import call

HeavyBall = runpy.run_path(ROOT / "examples/own_method/heavy_ball.py")["HeavyBall"]
QUIET = {"check": False, "gaps": "none"}
ROWS = np.random.default_rng(0).standard_normal((12, 2))


@ropex.algorithm
def extragradient(oracle, x, step_size=0.1):
    for k in itertools.count(1):
        step, eta = step_size / k**0.5, k**-0.25
        y = oracle.project(x - step * (oracle.F(x) + eta * oracle.H(x)))
        x = oracle.project(x - step * (oracle.F(y) + eta * oracle.H(y)))
        yield x


def watched(table=False):
    """A noisy problem, and the samples that have really been taken of it."""
    seen = Counter()

    def sampler(name):
        return ropex.Stochastic(lambda x, generator: seen.update([name]) or x + generator.standard_normal(2))

    def on_rows(x, rows):
        seen["inner"] += len(rows) / 4
        return x - rows.mean(axis=0)

    constants = ropex.Constants(L_F=1, L_H=1, mu_H=1, sigma_F=1, sigma_H=1)
    inner = ropex.FiniteSum(on_rows, ROWS, 4) if table else sampler("inner")
    return ropex.Problem(inner, sampler("outer"), ropex.Box(-2, 2, 2), constants=constants), seen


def logged(solution):
    return Counter({level: solution.metrics[f"oracle_calls_{level}"] for level in ("inner", "outer")})


def test_a_generator_takes_the_steps_that_it_states():
    problem = ropex.valley(noise=0)
    x, F, H, project = problem.start, problem.inner, problem.outer, problem.domain.project
    for k in range(1, 51):
        step, eta = 0.3 / k**0.5, k**-0.25
        y = project(x - step * (F(x) + eta * H(x)))
        x = project(x - step * (F(y) + eta * H(y)))
    for budget in ({"max_evaluations": 100}, {"max_evaluations": 101}, {"iterations": 51}):
        solution = ropex.solve(problem, pickle.loads(pickle.dumps(extragradient(step_size=0.3))), **budget)
        np.testing.assert_array_equal(solution.x, x)
        assert (solution.status, solution.method, solution.path) == ("completed", "extragradient", "python")
        assert solution.metrics["distance"] == pytest.approx(np.linalg.norm(x - [0, 0.25]))


def test_replications_of_a_generator_depend_on_their_seed_alone():
    few, many = (
        ropex.solve(ropex.valley(), extragradient, max_evaluations=200, replications=count, checkpoints=rows).x
        for count, rows in ((2, 3), (3, 50))
    )
    np.testing.assert_array_equal(few, many[:2])
    assert len(np.unique(many[:, 0])) == 3


def test_a_generators_own_random_choices_make_replications_differ():
    @ropex.algorithm
    def wandering(oracle, x, rng):
        yield x + rng.random(2)

    first, second = (ropex.solve(ropex.valley(noise=0), wandering(), replications=2) for _ in range(2))
    assert first.x.tolist() == second.x.tolist() and first.x[0, 0] != first.x[1, 0]
    assert first.message.startswith("Ended at iteration 2.")


@pytest.mark.parametrize("kind", ["kernel", "python", "table"])
def test_a_draw_is_one_sample_at_any_point(kind):
    inner = {
        "kernel": ropex.GaussianNoise(ropex.Affine(1.0, [0, 0]), 1.0),
        "python": ropex.Stochastic(lambda x, generator: x + generator.standard_normal(2)),
        "table": ropex.FiniteSum(lambda x, rows: x - rows.mean(axis=0), ROWS, 6),
    }[kind]
    found = []

    @ropex.algorithm
    def twice(oracle, x):
        while True:
            draw = oracle.draw()
            found.append([oracle.F(x, draw), oracle.F(x), oracle.F(x + 1, draw), oracle.H(x, draw)])
            yield x

    solution = ropex.solve(ropex.Problem(inner, inner, ropex.Reals(2)), twice(), max_evaluations=1500, gaps="none")
    first, fresh, second, outer = np.transpose(found, (1, 0, 2))
    np.testing.assert_allclose(second - first, 1)
    assert logged(solution) == {"inner": 1500, "outer": 500}
    assert first.std(axis=0) == pytest.approx(fresh.std(axis=0), rel=0.15)
    for other in (fresh, outer, np.roll(first, 1, axis=0)):
        assert abs(np.corrcoef(first[:, 0], other[:, 0])[0, 1]) < 0.15


def test_a_sampler_that_cannot_repeat_a_draw_is_refused():
    @ropex.algorithm
    def reusing(oracle, x):
        yield x - oracle.F(x, oracle.draw())

    own = np.random.default_rng(0)
    problem = ropex.Problem(ropex.Stochastic(lambda x, _: x + own.random(2)), lambda x: x, ropex.Reals(2))
    with pytest.raises(ropex.InputError, match="inner: gives two values for one draw"):
        ropex.solve(problem, reusing())


class _Twice(Run):
    """Calls F twice in a step, in one of three ways."""

    def advance(self, stop):
        if self.way == "kernel":
            return super().advance(stop)
        for _ in range(2 * (stop - self.iteration)):
            if self.way == "direct":
                self.inner_value[:] = self.problem.inner(self.x)
            else:
                self.inner.apply(self.x, self.inner_value)
            self.x -= 0.1 * self.inner_value
        self.iteration = stop


@Kernel
def _twice(first, stop, inner, outer, project, x, F, H, total, weight):
    for _ in range(2 * (stop - first)):
        call(inner, x, F)
        x[0] -= 0.1 * F[0]
    return stop


class Twice(Method):
    def __init__(self, way, declared):
        self.way, self.declared = way, declared

    def plan(self, problem, request):
        return Plan(request, iterations=request.fit(cost=self.declared))

    def start(self, problem, plan, workspace):
        run = _Twice(problem, plan, workspace)
        run.way, run.loop = self.way, _twice.bind_loop(*run.common)
        return run


@pytest.mark.parametrize("declared", [0.5, 2])
@pytest.mark.parametrize("way", ["apply", "kernel", "direct"])
def test_a_methods_calls_are_counted_and_held_to_the_budget_whatever_it_declares(way, declared):
    problem, seen = watched()
    solution = ropex.solve(problem, Twice(way, declared), max_evaluations=1001, **QUIET)
    assert logged(solution) == seen == Counter(inner=1000)
    assert ("evaluations were spent" in solution.message) == (declared < 2)


@pytest.mark.parametrize("is_older", [False, True])
def test_the_count_goes_on_from_a_checkpoint(is_older):
    def driver(**options):
        return Driver(ropex.valley(), HeavyBall(), Request(1, 3000), gaps="none", **options)

    def stop(running):
        if running.iteration > 500:
            raise KeyboardInterrupt

    whole, cut = driver().solve(), driver()
    with pytest.raises(KeyboardInterrupt):
        cut.solve(stop)
    saved = cut.snapshot()
    for key in ("_counts", "_pace") * is_older:
        del saved["runs"]["0"][key]
    resumed = driver(saved=saved).solve()
    np.testing.assert_equal([resumed.x, resumed.trace], [whole.x, whole.trace])


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize("method", [extragradient, ropex.ROpEx, *BASELINES], ids=lambda kind: kind.name)
def test_what_a_method_logs_is_what_its_oracles_saw(method, table):
    problem, seen = watched(table or method is ropex.VREG)
    if table or method is ropex.VREG:  # Or the test for divergence would read the table.
        problem.inner.__class__ = type("Unknown", (ropex.FiniteSum,), {"expected": None})
    solution = ropex.solve(problem, method, max_evaluations=120, **QUIET)
    assert logged(solution) == seen
    assert 100 < max(seen.values()) <= 120


def test_a_checkpoint_resumes_though_its_release_planned_more_steps():
    """`arb_irg` took a sample for a fraction of an evaluation."""
    problem = watched()[0]

    def stop(running):
        if running.iteration > 600:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        (cut := Driver(problem, ropex.RandomBlockIRG(), Request(801), gaps="none")).solve(stop)
    resumed = Driver(problem, ropex.RandomBlockIRG(), Request(1, 400), gaps="none", saved=cut.snapshot()).solve()
    assert resumed.trace["iteration"].tolist()[: len(cut.trace) + 1] == cut.trace.iterations
    assert resumed.details["iterations"] == cut.iteration == resumed.trace["iteration"][-1]


class Broken(Exception):
    pass


def _breaks(x):
    if x[0] < 0.5:
        raise Broken("too far")
    return x


@pytest.mark.slow_but("plain-method0", "plain-method1")
@pytest.mark.parametrize("method", [HeavyBall(step_size=0.1), extragradient(), ropex.Tikhonov(step_size=0.1)])
@pytest.mark.parametrize("inner", [_breaks, numba.njit(_breaks)], ids=["plain", "compiled"])
def test_an_exception_in_an_oracle_reaches_the_user(inner, method):
    with pytest.raises(Broken, match="too far"):
        ropex.solve(ropex.Problem(inner, lambda x: x, ropex.Reals(1), start=[1]), method, **QUIET)


def _only_spends(oracle, x):
    while True:
        oracle.F(x)
    yield


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda oracle, x: x, "must be a generator"),
        (lambda oracle: (yield), "must take the oracle and the start"),
        (lambda oracle, x: (yield), "what it yields must be a vector of shape .2,., got None"),
        (lambda oracle, x: (yield oracle.F(x[:1])), "got shape .1,."),
        (lambda oracle, x: (yield oracle.F(x, 3)), "must come from oracle.draw"),
        (lambda oracle, x: (yield oracle.project(x / 0)), "entry 0 of the iterate is inf"),
        (_only_spends, "evaluations were spent before it yielded"),
    ],
)
def test_a_slip_in_a_generator_is_named(function, error):
    with pytest.raises(ropex.RopexError, match=error):
        ropex.solve(ropex.valley(), ropex.algorithm(function), max_evaluations=10)


def test_a_misspelt_option_is_named():
    with pytest.raises(ropex.InputError, match="Did you mean step_size"):
        extragradient(stepsize=1)


def test_a_generator_that_runs_away_or_out_of_time_says_so():
    spin = ropex.Problem(ropex.Affine(1.0, [1, 1]), lambda x: x, ropex.Reals(2))
    assert ropex.solve(spin, extragradient(30), max_evaluations=60).status == "diverged"
    endless = ropex.solve(ropex.valley(), ropex.algorithm(_only_spends), iterations=2, time_limit=0.1)
    assert endless.status == "budget_exhausted"
