"""`@ropex.algorithm`: a method that is written as a generator."""

import inspect
import numbers
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ropex.core.problem import Constants, Problem
from ropex.driver.checks import REPEATS
from ropex.driver.method import Method, Plan, Request, Run
from ropex.errors import InputError, suggestion
from ropex.native.kernel import Call
from ropex.native.random import bit_generator
from ropex.native.workspace import Workspace
from ropex.runtime import clock
from ropex.runtime.arrays import Array, norm

RNG = "rng"  # the parameter that gets a generator for the method's own random choices
NO_REPLAY = (
    "gives two values for one draw at one point, so a method cannot reuse its samples. "
    "Take all its random numbers from the generator that it is given"
)


class _Spent(BaseException):
    """Ends the generator. It is no `Exception`, so that a method's own `except` lets it pass."""


class Draw(NamedTuple):
    """The random numbers behind one sample of F and one of H. Each has a row for kernels and one for Python."""

    words: np.ndarray


class Oracle:
    """All that a method knows of its problem. It counts every call, and ends the run when the budget is spent."""

    def __init__(self, run: "_GeneratorRun") -> None:
        self._run = run
        self.budget = run.plan.request.evaluations  # None if the run was given iterations instead

    @property
    def constants(self) -> Constants:
        return self._run.problem.constants

    def F(self, x: ArrayLike, draw: Draw | None = None) -> Array:
        """A new sample of the inner operator, or that of the `draw`."""
        return self._run.sample(0, x, draw)

    def H(self, x: ArrayLike, draw: Draw | None = None) -> Array:
        """A new sample of the outer operator, or that of the `draw`."""
        return self._run.sample(1, x, draw)

    def project(self, x: ArrayLike) -> Array:
        """The nearest point of X."""
        point = self._run.finite(self._run.point("what oracle.project gets", x))
        self._run.project.apply(point, point)
        return point

    def draw(self) -> Draw:
        """One sample, to be taken at any number of points. Each of those calls counts."""
        return Draw(self._run.draws.random_raw((2, 2, 4)))


class _GeneratorRun(Run):
    averages, can_resume = False, False

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace, method: "Algorithm") -> None:
        super().__init__(problem, plan, workspace)
        self._name, self._has_answer, options = method.name, False, dict(method.options)
        if method.randomised:
            options[RNG] = np.random.Generator(bit_generator(workspace.seed, workspace.replications[0], purpose=2))
        self._untested = {0, 1} if plan.request.check else set()  # the levels whose draws may not repeat
        self._steps = type(method).function(Oracle(self), problem.start.copy(), **options)

    @cached_property
    def draws(self) -> np.random.SFC64:
        return bit_generator(self.workspace.seed, self.workspace.replications[0], purpose=3)

    @cached_property
    def _states(self) -> tuple[np.ndarray, np.ndarray]:
        return self.workspace.stream.view(np.uint64), self.workspace.generator_words.view(np.uint64)

    def point(self, what: str, x: ArrayLike) -> Array:
        """A copy, since kernels need contiguous floats and the method keeps its own."""
        if (point := np.array(x, dtype=np.float64)).shape != self.x.shape:
            got = "None" if x is None else f"shape {point.shape}"
            raise InputError(self._name, f"{what} must be a vector of shape {self.x.shape}, got {got}")
        return point

    def finite(self, point: Array) -> Array:
        """The run keeps its last finite answer, which shows whether it had run away."""
        if np.isfinite(point).all():
            return point
        kept, self.x = self.x, point
        failure, self.x = self.failure(), kept
        raise failure

    def sample(self, level: int, x: ArrayLike, draw: Draw | None) -> Array:
        bound, value = ((self.inner, self.inner_value), (self.outer, self.outer_value))[level]
        budget, point = self.plan.request.evaluations, self.point("a point of the oracle", x)
        if budget is not None and self._tally.counts[level] + (1 if level else self.plan.batch_size) > budget:
            raise _Spent
        if clock.is_overdue():  # A step may be a whole inner loop.
            raise clock.Halt
        if draw is None:
            bound.apply(point, value)
            return value.copy()
        if not isinstance(draw, Draw):
            raise InputError(self._name, f"a draw must come from oracle.draw(), got {type(draw).__name__}")
        self._replay(bound, draw.words[level], point, value)
        if level in self._untested:
            self._untested.remove(level)
            counts, again = self._tally.counts.copy(), np.empty_like(value)
            self._replay(bound, draw.words[level], point, again)
            self._tally.counts[:] = counts  # It is a probe of `check`, and no call of the method's.
            if norm(again - value) > REPEATS * norm(value):
                raise InputError(("inner", "outer")[level], NO_REPLAY)
        return value.copy()

    def _replay(self, bound: Call, words: np.ndarray, point: Array, out: Array) -> None:
        stream, generator = self._states
        kept = stream.copy(), generator.copy()
        stream[:], generator[:4], generator[4] = *words, 0
        try:
            bound.apply(point, out)
        finally:
            stream[:], generator[:] = kept

    def advance_within_budget(self, stop: int) -> None:
        with np.errstate(all="ignore"):
            while self.iteration < stop and not self.finished:
                self._step()
                self.iteration += 1

    def _step(self) -> None:
        before = self.calls()
        try:
            self._take(next(self._steps))
            return
        except StopIteration as end:
            if end.value is not None:
                self._take(end.value)
            self.iteration -= end.value is None and self.calls() == before
        except _Spent:
            self._pace.is_spent = True
            self.iteration -= self.calls() == before
        self.finished = True
        if not self._has_answer:
            reason = "its evaluations were spent" if self._pace.is_spent else "it returned"
            raise InputError(self._name, f"{reason} before it yielded an answer")

    def _take(self, answer: ArrayLike) -> None:
        self.x[:], self._has_answer = self.finite(self.point("what it yields", answer)), True

    def progress(self) -> str:
        budget = self.plan.request.evaluations
        return f"{max(self.calls()) / budget:.0%} of the evaluations" if budget else ""


class Algorithm(Method):
    """A generator function, with values for its options."""

    function: ClassVar[Callable[..., Iterator[ArrayLike]]]
    __signature__: ClassVar[inspect.Signature]  # of its options
    interpreted = True

    def __init__(self, *arguments: Any, **options: Any) -> None:
        known = self.__signature__.parameters
        rest = next((name for name, one in known.items() if one.kind is one.VAR_KEYWORD), None)
        for name in sorted(options.keys() - known.keys()) if rest is None else ():
            raise InputError(name, f"is no option of {self.name}. {suggestion(name, known)}")
        bound = self.__signature__.bind(*arguments, **options)
        bound.apply_defaults()
        self.options = {name: value for name, value in bound.arguments.items() if name != rest}
        self.options |= bound.arguments.get(rest or "", {})

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{name}={value!r}' for name, value in self.options.items())})"

    def plan(self, problem: Problem, request: Request) -> Plan:
        """Under a budget of evaluations K is only a bound, since a step's cost is not known."""
        settings = {name: value for name, value in self.options.items() if isinstance(value, numbers.Real)}
        finite = {name: float(value) for name, value in settings.items() if np.isfinite(float(value))}
        return Plan(request, request.fit(1), request.batch_size or 1, settings=finite)

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return _GeneratorRun(problem, plan, workspace, self)


def algorithm(function: Callable[..., Iterator[ArrayLike]]) -> type[Algorithm]:
    """Make a method of a generator `function(oracle, x, **options)`, which yields its answer after each step.

    x is the start. A parameter named `rng` gets a NumPy generator, and makes replications differ without noise too.
    Calling the result with values for the options gives the method that `solve` takes.
    """
    name = getattr(function, "__name__", "algorithm")
    if not inspect.isgeneratorfunction(function):
        raise InputError(name, "must be a generator: a function that yields its answer after each step")
    if len(parameters := list(inspect.signature(function).parameters.values())) < 2:
        raise InputError(name, "must take the oracle and the start, as in def method(oracle, x, step_size=0.1)")
    options = [one for one in parameters[2:] if one.name != RNG]
    members = {
        "function": staticmethod(function),
        "name": name,
        "randomised": len(options) < len(parameters[2:]),
        "__signature__": inspect.Signature(options),
        **{key: getattr(function, key, None) for key in ("__module__", "__doc__")},
    }
    return type(name, (Algorithm,), members)
