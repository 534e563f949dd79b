"""A smooth operator's values and products with its Jacobian: exact where its form shows them, else by differences."""

import math
from collections.abc import Callable

import numpy as np

from ropex.core.operators import linear_maps
from ropex.core.operators.affine import Affine, LeastSquares
from ropex.core.operators.base import Operator, Sum
from ropex.core.sets.base import Box, Domain
from ropex.core.sets.nuclear import NuclearBall
from ropex.polyhedral.system import largest
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS, FLAT_ROUNDINGS, SINGLE
from ropex.selection.matrix_free import krylov
from ropex.selection.modelling.probe_region import NoModel
from ropex.selection.oracle import Oracle

# A residual counts as zero within this many roundings of its terms, and two values agree within the second number.
ROUNDINGS, AGREE = 4.0, 300.0
# The second probe is shorter than the first, or an odd function would pass for an affine one.
BEHIND = 0.6
POWER_STEPS = 12
# The power method's norms are too low by less than this.
MARGIN = 1.1
# Norms cannot speak for all variables if the lengths of the Jacobian's rows differ by more than this.
MOST_SPREAD = 1e5
ROW_SAMPLES = 4
UNEVEN = "the units of its variables differ too much"
# The bend of a smooth function falls with the length of the probe. That of a kink keeps more than this share.
SHORTER, KEPT_BEND = 30.0, 0.2


def exact_product(operator: Operator | None) -> Callable[[Array], Array] | None:
    """With the Jacobian of an operator that is affine by its form. No operator counts as zero."""
    if operator is None:
        return np.zeros_like
    if isinstance(operator, Affine):
        return lambda v: operator.matrix @ v
    if isinstance(operator, LeastSquares):
        back = operator.matrix.T
        return lambda v: back @ (operator.matrix @ v)
    if isinstance(operator, Sum):
        terms = [(weight, product) for weight, one in operator.summands if (product := exact_product(one))]
        if len(terms) == len(operator.summands):
            return lambda v: np.sum([weight * product(v) for weight, product in terms], axis=0)
    return None


class Jacobian:
    """A plain function is only ever called inside X. One that proves affine is extended beyond X as such."""

    def __init__(self, operator: Operator | None, oracle: Oracle, domain: Domain, start: Array) -> None:
        self._oracle, self._domain, self._product = oracle, domain, exact_product(operator)
        self.size, self.is_zero = domain.size, operator is None
        self._random = np.random.default_rng(0)
        self.diagonal: Array | None = None  # of a Jacobian that has no other entries
        self._room: Array | None = None  # how far a probe may move each variable within a box
        self.precision, self.is_affine, self.length = EPS, True, norm(start) or 1.0
        self.last_step: Array | None = None  # of Newton's method, if the function is curved
        of_data = FLAT_ROUNDINGS * (operator.precision if operator else EPS)
        self._flat = of_data if isinstance(operator, Affine) else of_data**2
        if self._product is None:
            self._probe(start)
        else:
            self._base, self._value = np.zeros(domain.size), self._call(np.zeros(domain.size))
        if not self.is_affine:
            self.move_to(self._base)
        self._survey()
        if self._product is not None and operator is not None and (stated := operator.curvature(start)) is not None:
            self.diagonal, self.is_even = stated, stated.max() <= MOST_SPREAD * stated[stated > 0].min(initial=math.inf)

    def _call(self, x: Array) -> Array:
        if not np.isfinite(value := self._oracle(x)).all():
            raise NoModel("it is not finite at a probe")
        return value

    def _probe(self, start: Array) -> None:
        """Probes grow until they change the function by as much as its value, so that differences keep their digits."""
        for _ in range(3):
            self._base = _inner_point(box := self._domain, start, self.length)
            if isinstance(box, Box) and not box.is_free:
                self._room = np.minimum(self._base - box.lower, box.upper - self._base) / 2
            step = self._longest(self._random.standard_normal(len(start)))
            self._value, ahead, behind = (self._call(self._base + side * step) for side in (0, 1, -BEHIND))
            change, bend = norm(ahead - self._value), norm(BEHIND * (ahead - self._value) + behind - self._value)
            is_single = all(np.array_equal(value, value.astype(np.float32)) for value in (ahead, behind))
            self.precision = SINGLE if is_single and change else EPS
            terms = norm(self._value) + change * (1 + norm(self._base) / norm(step))
            self.is_affine = bend <= AGREE * self.precision * terms
            if not self.is_affine:
                return
            self.precision = max(self.precision, bend / (terms or 1.0))
            if not 0 < change < norm(self._value) / 10:
                return
            self.length *= norm(self._value) / change

    def _longest(self, direction: Array) -> Array:
        """The step along a direction, of at most `length`, that X has room for both ways."""
        domain, share = self._domain, self.length / norm(direction)
        if isinstance(domain, NuclearBall):
            share = min(share, domain.radius / math.sqrt(min(domain.shape)) / norm(direction))
        elif self._room is not None:
            share /= max(1.0, share * largest(direction / self._room))
        return share * direction

    def _survey(self) -> None:
        size = len(self._base)
        probes = self._random.standard_normal((ROW_SAMPLES, size))
        images = np.array([self.times(probe) for probe in probes])
        error, rows = AGREE * self.error, np.sqrt(np.mean(images**2, axis=0))
        ratios = (images * probes).sum(axis=0) / (probes**2).sum(axis=0)
        is_diagonal = self.is_affine and np.linalg.norm(images - ratios * probes) <= error * np.linalg.norm(images)
        self.diagonal = np.where(np.abs(ratios) > error * largest(ratios), ratios, 0.0) if is_diagonal else None
        mismatch = abs(images[0] @ probes[1] - images[1] @ probes[0])
        self.is_symmetric = mismatch <= error * (norm(images[0]) + norm(images[1])) * math.sqrt(size)
        self.norm = largest(ratios) if is_diagonal else linear_maps.power_method(self.times, size, POWER_STEPS)
        self.is_even = rows.max() <= MOST_SPREAD * rows[rows > ROUNDINGS * self.error * rows.max()].min(
            initial=math.inf
        )

    def is_fitted_to_rounding(self, least_slope: float) -> bool:
        return least_slope < self._flat * self.norm

    def require_even(self) -> None:
        if not self.is_even:
            raise NoModel(UNEVEN)

    @property
    def error(self) -> float:
        """Of a product, relative to its terms."""
        return self.precision if self.is_affine else self.precision ** (2 / 3)

    def terms(self, x: Array) -> float:
        """The size of what is added up in the value at x."""
        return self.norm * (norm(x) + norm(self._base)) + norm(self._value)

    def value(self, x: Array) -> Array:
        if self.is_zero:
            self._oracle.charge()
            return np.zeros(self.size)
        if self._product is not None or is_free(self._domain):
            return self._call(x)
        return self._value + self.times(x - self._base) if self.is_affine else self._call(self._inside(x))

    def _inside(self, x: Array) -> Array:
        if not isinstance(self._domain, Box) or (x < self._domain.lower).any() or (x > self._domain.upper).any():
            raise NoModel("it is curved, and its steps leave X")
        return x

    def move_to(self, x: Array) -> None:
        """Take a curved function's Jacobian at x from now on."""
        if not self.is_affine:
            self._base, self._value, self.length = x.copy(), self.value(x), norm(x) or self.length

    def times(self, v: Array) -> Array:
        if self._product is not None:
            self._oracle.charge()
            return np.asarray(self._product(v))
        if not (length := norm(v)):
            return np.zeros_like(v)
        if self.is_affine:
            step = self._longest(v)
            return (self._call(self._base + step) - self._value) * (length / norm(step))
        share = self.precision ** (1 / 3) * self.length / length
        return (self.value(self._base + share * v) - self.value(self._base - share * v)) / (2 * share)

    def solve(self, product: krylov.Product, right: Array, floor: float) -> krylov.Solved:
        """For the Jacobian's product, or that within a subspace."""
        method = krylov.conjugate_gradients if self.is_symmetric else krylov.gmres
        return method(product, right, floor, ROUNDINGS * self.error * self.norm)

    def confirm_at(self, x: Array) -> None:
        """Raise unless the function is as smooth around an answer as it was taken to be."""
        if self._product is not None:
            return
        step = self._random.standard_normal(len(x))
        step *= (norm(x) or self.length) / norm(step)
        if self.is_affine:
            for point in (self._domain.nearest(x + share * step) for share in (0.0, 0.1, -0.1)):
                error = self._call(point) - self._value - self.times(point - self._base)
                stretch = norm(point - self._base) / norm(self._longest(point - self._base + EPS * step))
                if norm(error) > AGREE * self.precision * self.terms(point) * max(stretch, 1.0):
                    raise NoModel("it is not affine around the answer")
            return
        reach = self.precision ** (1 / 3)
        far, near = (
            norm(self.value(x + share * step) + self.value(x - share * step) - 2 * self.value(x)) / share
            for share in (SHORTER * reach, reach)
        )
        if near > KEPT_BEND * far + ROUNDINGS * self.precision * self.terms(x) / reach:
            raise NoModel("it has a kink at the answer")


def is_free(domain: Domain) -> bool:
    return isinstance(domain, Box) and domain.is_free


def _inner_point(domain: Domain, start: Array, length: float) -> Array:
    if isinstance(domain, NuclearBall) and domain.radius:
        return np.zeros(domain.size)
    if not isinstance(domain, Box) or (domain.lower == domain.upper).any():
        raise NoModel("X shows no room for probes")
    margin = np.minimum(length / math.sqrt(domain.size), (domain.upper - domain.lower) / 2)
    return np.clip(start, domain.lower + margin, domain.upper - margin)
