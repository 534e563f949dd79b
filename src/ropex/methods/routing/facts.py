"""What is known of a problem: its size, structure, precision, kind of noise and kind of set."""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

from ropex.core.operators.affine import Affine
from ropex.core.operators.base import Function
from ropex.core.operators.priorities import Priorities
from ropex.core.operators.restating import terms_of, unformed_terms, without_rounding
from ropex.core.problem import Problem
from ropex.core.sets.base import Box
from ropex.core.sets.nuclear import NuclearBall
from ropex.core.sets.polyhedra import Polyhedron
from ropex.driver.method import Plan
from ropex.driver.oracles import Wholes
from ropex.methods.adaptive.continuation import LEAST_SCALE
from ropex.methods.adaptive.estimates import Estimates
from ropex.methods.adaptive.models.probes import least_stage
from ropex.polyhedral.region import Region
from ropex.runtime.arrays import Array
from ropex.selection.cost import direct_work
from ropex.selection.matrix_free.jacobian import exact_product
from ropex.selection.two_stage import is_within_reach

# A LinearOperator may be formed up to so many variables and entries.
FORMED_SIZE, FORMED_ENTRIES = 1000, 4_000_000
# Fitted models are dense. They pay up to this size, with so many constraints for each variable, if the budget holds so
# many of their shortest stages.
MODEL_SIZE, MODEL_ROWS, MODEL_STAGES = 400, 4, 4


class Regime(StrEnum):
    """What first-order steps are up against."""

    UNKNOWN = "unknown"
    SMOOTH = "neither noise nor a jump"
    SAMPLING = "sampling noise"
    STEEP = "sampling noise on an F that grows exponentially"
    LASTING = "sampling noise that lasts"
    ADDITIVE = "additive noise"
    AFFINE = "additive noise on an affine F"
    JUMPS = "a discontinuity"
    SINGLE = "the rounding of single precision"


@dataclass
class Findings:
    """What the solvers have learnt so far. A checkpoint holds it."""

    regime: Regime = Regime.UNKNOWN
    estimates: Estimates | None = None
    units: Array | None = None  # in which steps are taken, unless they are the user's
    start: Array | None = None  # where the last steps ended, in the user's units
    has_jump: bool = False  # whether an operator was seen to, beneath its noise
    is_served: bool = False  # whether a solver for noise has taken the rest of the budget
    polished_at: int = 0  # the iteration at which Newton's method last ended

    @property
    def least_size(self) -> float:
        """What an error is held against where the solution is zero."""
        if self.estimates is None:
            return 0.0
        unit = 1.0 if self.units is None else float(self.units.min())
        return unit * LEAST_SCALE * self.estimates.local_length(self.estimates.size[1])


def obstacle(problem: Problem) -> str | None:
    """Why `exact` does not apply, or None if it does."""
    if problem.noisy:
        return "it is noisy, and its means are for measures only"
    if has_products(problem) or has_matrices(problem) or can_be_formed(problem):
        return None
    if not problem.inner.has_matrices or problem.is_implicit:
        return "its inner operator is not a monotone Affine, a LeastSquares or an L1 with its matrix"
    return "its domain is not a polyhedron"


def has_matrices(problem: Problem) -> bool:
    return problem.inner.has_matrices and not problem.is_implicit and problem.domain.region() is not None


def suits_products(problem: Problem) -> bool:
    is_plain = not (problem.noisy or problem.is_implicit or isinstance(problem.outer, Priorities))
    return is_plain and not problem.domain.solves_programs


def has_products(problem: Problem) -> bool:
    """Whether both levels show their form, and the problem is of a kind that factorisations cannot take as it is."""
    has_form = all(exact_product(level.parts[0]) for level in (problem.inner, problem.outer))
    is_unformed = not (problem.inner.has_matrices and problem.outer.has_matrices)
    return suits_products(problem) and has_form and (is_unformed or isinstance(problem.domain, NuclearBall))


def can_be_formed(problem: Problem) -> bool:
    """Whether its LinearOperators are small, and F would have matrices with their entries."""
    inner, outer = unformed_terms(problem.inner), unformed_terms(problem.outer)
    entries = sum(math.prod(term.matrix.shape) for term in inner + outer)
    is_small = 0 < entries <= FORMED_ENTRIES and problem.domain.size <= FORMED_SIZE
    is_linear = all(term.has_matrices or term in inner for term in terms_of(problem.inner))
    return is_small and is_linear and problem.domain.region() is not None


class Facts:
    """`method` is the name that the user asked for. `limit` is the last iteration that solvers may reach."""

    def __init__(self, problem: Problem, plan: Plan, method: str, wholes: Wholes, limit: int) -> None:
        self.given, self.plan, self.wholes, self.limit = problem, plan, wholes, limit
        self.size, self.is_noisy, self.polishes = problem.domain.size, problem.noisy, bool(plan.settings["polish"])
        self.is_exact = method != "adaptive" and obstacle(problem) is None
        self.is_adaptive = method != "exact" and not isinstance(problem.outer, Priorities) and not problem.is_implicit
        self.found, self.iteration = Findings(), 1
        self.face: Region | None = None  # the inner solutions, if H has no model and steps are to be taken on them

    @property
    def remaining(self) -> int:
        return self.limit - self.iteration

    @property
    def is_free(self) -> bool:
        return isinstance(domain := self.given.domain, Box) and domain.is_free

    @property
    def may_model(self) -> bool:
        """Whether affine models may be fitted to samples."""
        if not self.polishes or self.face or self.found.has_jump or self.size > MODEL_SIZE:
            return False
        constraints = self.given.domain.constraints()
        fits = constraints is not None and constraints.matrix.shape[0] * self.size**2 <= MODEL_ROWS * MODEL_SIZE**3
        return fits and self.remaining >= MODEL_STAGES * least_stage(self.size)

    @cached_property
    def _cleaned(self) -> tuple[Problem, float]:
        (inner, of_inner), (outer, of_outer) = map(without_rounding, (self.given.inner, self.given.outer))
        return self.given.with_operators(inner, outer), max(of_inner, of_outer)

    @property
    def problem(self) -> Problem:
        """As solvers get it: without the slopes that are only the rounding of its data."""
        return self._cleaned[0]

    @property
    def leeway(self) -> float:
        return self._cleaned[1]

    @cached_property
    def stepped(self) -> Problem:
        """The problem on which steps are taken. On a face, that is the outer level alone, in the face's variables."""
        if (face := self.face) is None:
            return self.problem
        assert face.inside is not None
        back, outer = face.basis.T.tocsr(), self.problem.outer
        domain = Polyhedron.of(face.polyhedron) if face.polyhedron.row_count else Box(*face.polyhedron.bounds)
        problem = Problem(Affine(0.0, 0 * face.inside), Function(lambda v: back @ outer(face.point(v))), domain)
        problem.start = face.inside
        return problem

    @cached_property
    def must_be_formed(self) -> bool:
        return self.is_exact and can_be_formed(self.given)

    @cached_property
    def direct_work(self) -> float:
        """Of factorising. It is infinite where that cannot be done."""
        problem = self.problem
        has_all = has_matrices(problem) and (problem.outer.has_matrices or not has_products(problem))
        return direct_work(problem) if self.is_exact and has_all else math.inf

    @cached_property
    def can_factorise(self) -> bool:
        is_affordable = not self.is_adaptive or is_within_reach(self.problem, self.direct_work)
        return self.must_be_formed or (self.direct_work < math.inf and is_affordable)
