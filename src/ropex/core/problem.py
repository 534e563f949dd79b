"""A hierarchical variational inequality, and what is known about it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ropex.core.operators.base import Operator, as_operator
from ropex.core.operators.linear_maps import is_formed, spectral_norm
from ropex.core.operators.priorities import Priorities
from ropex.core.sets.base import Domain
from ropex.errors import InputError, number
from ropex.polyhedral.region import Region
from ropex.polyhedral.residuals import LOOSE_ALLOWANCE
from ropex.polyhedral.solve import is_empty
from ropex.runtime import arrays
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS, FLAT_ROUNDINGS

# Takes points as rows, and returns one value for each.
Measure = Callable[[Array], Array]
# A constraint that an answer misses by this share of its terms is not missed for want of accuracy.
CLEAR_VIOLATION = 1e-4
RECORDED_SIZE = 200


@dataclass(frozen=True)
class Constants:
    """The numbers that the paper's steps and bounds are made of. None means not known."""

    L_F: float | None = None  # (3a): ‖F(x) − F(y)‖ <= L_F ‖x − y‖ + M_F
    L_H: float | None = None  # (3b)
    M_F: float | None = None
    M_H: float | None = None
    sigma_F: float | None = None  # (7a): the root of the total variance of one sample
    sigma_H: float | None = None  # (7b)
    mu_H: float | None = None  # the modulus of strong monotonicity of H
    D_X: float | None = None  # half the diameter of X
    alpha: float | None = None  # Definition 3: the weak sharpness of the inner problem
    B_H: float | None = None  # (4b): ‖H(x*)‖
    C_H: float | None = None  # (4b): the largest ‖H(x)‖ on X

    def __post_init__(self) -> None:
        for name, value in _given(self).items():
            object.__setattr__(self, name, number(f"constants.{name}", value, least=0))

    def known(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _given(self)}

    def need(self, name: str, user: str) -> float:
        """The constant, or an error that says who lacks it."""
        if (value := getattr(self, name, None)) is not None:
            return value
        if name == "D_X":
            reason = f"the set is unbounded, and {user} needs a radius: a bound on the distance from the start to x*"
            raise InputError(
                "constants.D_X",
                f"{reason}. Set it (radius=... in Python), or use the adaptive method, which needs none",
            )
        raise InputError(f"constants.{name}", f"{user} needs this number >= 0, and the problem does not state it")


def _given(constants: Constants) -> dict[str, float]:
    """For checking and copying. The command line notes which attributes are read, and this is no use of them."""
    return {name: value for name, value in vars(constants).items() if value is not None}


@dataclass(frozen=True)
class Reference:
    """What is known of the answer. Measures read it, and no method does."""

    solution: Array | None = None  # x*
    inner_solutions: Domain | None = None  # X_F*, over which the optimality gap is taken
    # Closed forms of the two gaps, and further measures under their own names.
    measures: Mapping[str, Measure] = field(default_factory=dict)


@dataclass(frozen=True)
class Shared:
    """Says that the inner level stands for constraints, which must be met and not merely come nearest to."""

    domain: Domain
    linear: tuple[Any, Array, Array] | None  # their rows and both limits, if they are linear
    precision: float = EPS  # of those rows
    contradiction: ClassVar[str] = (
        "The inner level is infeasible: the shared constraints contradict each other. "
        "The game has a solution only if some point meets them all."
    )

    def broken_at(self, x: Array, is_nearest: bool = True) -> bool:
        """Whether x fails them because every point does. Unless x `is_nearest` to them, only a proof can say so."""
        if self.linear is None:
            return False
        rows, lower, upper = self.linear
        if not is_formed(rows):
            values = rows @ x
            excess, terms = values - np.clip(values, lower, upper), spectral_norm(rows) * arrays.norm(x)
            return is_nearest and arrays.norm(excess) > CLEAR_VIOLATION * terms
        values, terms = rows @ x, abs(rows) @ np.abs(x)
        excess = np.abs(values - np.clip(values, lower, upper))
        if (excess <= max(LOOSE_ALLOWANCE * EPS, FLAT_ROUNDINGS * self.precision) * terms).all():
            return False
        region = self.domain.region() or Region.plain(self.domain.outline())
        used = rows @ region.origin
        if is_empty(region.polyhedron.with_rows(sparse.csr_array(rows) @ region.basis, lower - used, upper - used)):
            return True
        # A curved set has no such proof. There the least violation itself must tell.
        return is_nearest and self.domain.region() is None and bool((excess > CLEAR_VIOLATION * terms).any())


class Problem:
    """Among the solutions of VI(`inner`, `domain`), find one that solves the VI of `outer`: problem (2).

    `constants` add to, and overrule, those that the operators and the domain know of themselves.
    `readout` maps x to named parts of the answer, which the solution holds as `outputs`.
    """

    is_implicit = False  # whether x only stands for a point that is too large to list, as link flows do for routes
    reading = ""  # how the user's files were understood, if that needs saying
    run_bytes = 4000  # what a replication holds beside its vectors
    shared: Shared | None = None
    # For each entry of F's offset: the last digit that a file gives of it, if it looks rounded there.
    last_digits: Array | None = None
    has_exact_costs = True  # whether those digits count all the same
    unselected: tuple[str, ...] = ()  # the names of the variables that H was told to leave alone
    former_size: int | None = None  # in the checkpoints of releases that moved frozen parameters too
    maximises = False  # whether the inner objective is reported with its sign turned, as the user stated it
    tolerance = 1e-6  # what a solve aims at unless it is told
    objection: InputError | None = None  # why it is seen not to be monotone. Only `check=False` then solves it.

    def __init__(
        self,
        inner: Operator | Callable[..., Any],
        outer: Operator | Callable[..., Any],
        domain: Domain,
        *,
        start: ArrayLike | None = None,
        constants: Constants | None = None,
        reference: Reference | None = None,
        readout: Callable[[Array], dict[str, Any]] | None = None,
    ) -> None:
        if not isinstance(domain, Domain):
            raise InputError("domain", f"must be a set such as Box or Reals, got {type(domain).__name__}")
        self.inner, self.outer, self.domain = as_operator("inner", inner), as_operator("outer", outer), domain
        for key, operator in (("inner", self.inner), ("outer", self.outer)):
            if operator.size not in (None, domain.size):
                raise InputError(key, f"has {operator.size} variables, and the domain has {domain.size}")
        if isinstance(self.inner, Priorities):
            raise InputError(
                "inner", "cannot be Priorities. Give its first level as inner, and put the rest first in outer"
            )
        self.inner, self.outer = self.inner.sized(domain.size), self.outer.sized(domain.size)
        self.has_own_start = start is not None
        if start is not None:
            self.start = _inside(domain, start)
        self.stated = constants or Constants()
        self.reference = reference or Reference()
        self.readout = readout
        self.warnings: list[str] = []  # what a reader of files wants recorded with each solve

    @cached_property
    def start(self) -> Array:
        """Where iterations begin. On a large polyhedron the default takes a projection, which `exact` does without."""
        return self.domain.centre()

    @property
    def start_at_hand(self) -> Array:
        """The start if it has been found, and otherwise a point within the bounds."""
        return np.asarray(self.start if "start" in vars(self) else np.clip(0.0, *self.domain.outline().bounds))

    def with_operators(self, inner: Operator, outer: Operator) -> "Problem":
        if inner is self.inner and outer is self.outer:
            return self
        problem = self.with_constants()
        problem.inner, problem.outer = inner, outer
        return problem

    def relative_gap(self, x: Array) -> float:
        """How a problem that `is_implicit` measures its inner level."""
        raise NotImplementedError

    def objectives(self, points: Array) -> dict[str, Array]:
        """At each row, the objective of each level that has one."""
        means = {"inner_objective": self.inner.expected, "outer_objective": self.outer.expected}
        found = {
            name: values for name, mean in means.items() if mean and (values := mean.objective(points)) is not None
        }
        if self.maximises:
            found["inner_objective"] = 0.0 - found["inner_objective"]
        return found

    def reported(self, points: Array) -> Array:
        """Each row as the solution gives it."""
        return points

    def storable(self, outputs: dict[str, Any]) -> dict[str, Any]:
        """The outputs as a run folder can hold them."""
        return outputs

    @cached_property
    def constants(self) -> Constants:
        """The stated constants, completed from the operators and the domain."""
        values: dict[str, Any] = {}
        if self.domain.euclidean:  # What operators know of themselves holds in the Euclidean norm only.
            values["L_F"], values["M_F"], values["sigma_F"], _ = self.inner.regularity()
            values["L_H"], values["M_H"], values["sigma_H"], values["mu_H"] = self.outer.regularity()
            values["D_X"] = self.domain.radius if math.isfinite(self.domain.radius) else None
        for level, operator in (("F", self.inner), ("H", self.outer)):
            if not operator.noisy:
                values[f"sigma_{level}"] = 0.0
            if f"L_{level}" in _given(self.stated):  # A Lipschitz constant stated alone means no jumps.
                values[f"M_{level}"] = 0.0
        return type(self.stated)(**values | _given(self.stated))

    @property
    def constants_at_hand(self) -> Constants:
        """For the record. A large polyhedron's take two programs for each variable, so only if a method asked."""
        costly = self.domain.solves_programs and self.domain.size > RECORDED_SIZE
        return self.stated if costly and "constants" not in vars(self) else self.constants

    def with_constants(self, **constants: float) -> "Problem":
        """A copy that states these constants too."""
        problem = object.__new__(type(self))
        vars(problem).update(vars(self), stated=type(self.stated)(**_given(self.stated) | constants))
        vars(problem).pop("constants", None)
        return problem

    @property
    def noisy(self) -> bool:
        return self.inner.noisy or self.outer.noisy

    @property
    def compiled(self) -> bool:
        return self.inner.compiled and self.outer.compiled and self.domain.compiled

    @property
    def supports_lanes(self) -> bool:
        return self.inner.supports_lanes and self.outer.supports_lanes and self.domain.supports_lanes


def _inside(domain: Domain, start: ArrayLike) -> Array:
    point = arrays.vector("start", start, domain.size)
    nearest = domain.nearest(point)
    if arrays.norm(point - nearest) > 1e-9 * arrays.norm(point):
        at = int(np.abs(point - nearest).argmax())
        raise InputError(
            "start",
            f"must lie in X. Entry {at} is {point[at]:g}, where the nearest point of X has {nearest[at]:g}",
        )
    return point
