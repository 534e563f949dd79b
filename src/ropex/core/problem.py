"""A hierarchical variational inequality, and what is known about it."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ropex.core import arrays
from ropex.core.arrays import Array
from ropex.core.operators import Operator, as_operator
from ropex.core.sets import Domain
from ropex.errors import InputError, number

# Takes points as rows, and returns one value for each.
Measure = Callable[[Array], Array]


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
        for name, value in self.known().items():
            object.__setattr__(self, name, number(f"constants.{name}", value, least=0))

    def known(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def need(self, name: str, user: str) -> float:
        """The constant, or an error that says who lacks it."""
        if name in self.known():
            return self.known()[name]
        if name == "D_X":
            reason = f"the set is unbounded, and {user} needs a radius: a bound on the distance from the start to x*"
            raise InputError(
                "constants.D_X",
                f"{reason}. Set it (radius=... in Python), or use the adaptive method, which needs none",
            )
        raise InputError(f"constants.{name}", f"{user} needs this number >= 0, and the problem does not state it")


@dataclass(frozen=True)
class Reference:
    """What is known of the answer. Measures read it, and no method does."""

    solution: Array | None = None  # x*
    inner_solutions: Domain | None = None  # X_F*, over which the optimality gap is taken
    # Closed forms of the two gaps, and further measures under their own names.
    measures: Mapping[str, Measure] = field(default_factory=dict)


class Problem:
    """Among the solutions of VI(`inner`, `domain`), find one that solves the VI of `outer`: problem (2).

    `constants` add to, and overrule, those that the operators and the domain know of themselves.
    `readout` maps x to named parts of the answer, which the solution holds as `outputs`.
    """

    # A family of problems whose structure the adaptive method can use names here the run that does so.
    adaptive_run: Any = None
    run_bytes = 4000  # what a replication holds beside its vectors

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
        self.start = domain.centre() if start is None else _inside(domain, start)
        self.stated = constants or Constants()
        self.reference = reference or Reference()
        self.readout = readout
        self.warnings: list[str] = []  # what a reader of files wants recorded with each solve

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
            if f"L_{level}" in self.stated.known():  # A Lipschitz constant stated alone means no jumps.
                values[f"M_{level}"] = 0.0
        return Constants(**values | self.stated.known())

    def with_constants(self, **constants: float) -> "Problem":
        """A copy that states these constants too."""
        problem = object.__new__(type(self))
        vars(problem).update(vars(self), stated=dataclasses.replace(self.stated, **constants))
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
    nearest = domain.project(point)
    if arrays.norm(point - nearest) > 1e-9 * arrays.norm(point):
        at = int(np.abs(point - nearest).argmax())
        raise InputError(
            "start",
            f"must lie in X. Entry {at} is {point[at]:g}, where the nearest point of X has {nearest[at]:g}",
        )
    return point
