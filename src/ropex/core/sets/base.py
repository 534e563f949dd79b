"""Domains with a projection in closed form. Balls, simplices and polyhedra have files of their own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ropex.core.functions import UserFunction
from ropex.errors import InputError, number, whole
from ropex.native.arithmetic import Map, Values, clip
from ropex.native.kernel import Call, Kernel, Rebinding
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.polyhedral.region import Region
from ropex.polyhedral.system import System
from ropex.runtime import arrays, memory
from ropex.runtime.arrays import Array

# Files and solvers write bounds from this size on where they mean none.
NO_BOUND = 1e20


class Constraints(NamedTuple):
    """lower <= matrix x <= upper, with a sparse matrix. Equal bounds make an equation."""

    matrix: Any
    lower: Array
    upper: Array


class Domain(Rebinding, ABC):
    """A closed convex set X, with the geometry in which methods step on it.

    A method steps on a state z. The bound map projects z in place and writes the point x that z stands
    for. In the Euclidean geometry the two are one vector.
    """

    size: int
    radius = math.inf  # D_X: half the diameter, or an upper bound on it.
    compiled = True
    supports_lanes = False
    is_box = False
    euclidean = True
    takes_any_size = True  # whether its projection is known to be right for points however far away
    solves_programs = False  # whether `support` takes a linear program

    @abstractmethod
    def bind(self, workspace: Workspace) -> Call:
        """The map from a state to its point."""

    def project(self, x: ArrayLike) -> Array:
        """The nearest point of the set."""
        point = arrays.vector("x", x, self.size)
        self._own.apply(point, point)
        return point

    def nearest(self, x: Array) -> Array:
        """The same, with no dependence on earlier calls even in the last bit."""
        return self.project(x)

    def state_of(self, x: Array) -> Array:
        """The state that stands for the point x."""
        return x

    def centre(self) -> Array:
        """The default start."""
        return self.nearest(np.zeros(self.size))

    def support(self, directions: Array) -> Array | None:
        """max ⟨d, y⟩ over the set for each row d, or None if the set cannot tell."""
        return None

    def face(self, direction: Array, error: float) -> Callable[[Array], Array]:
        """The projection onto a part of the set that holds all points that go farthest in a direction.

        Without this, a curved boundary would leave equations on those points with no multipliers.
        """
        return self.nearest

    def constraints(self) -> Constraints | None:
        """The set as a polyhedron, if it is one."""
        return None

    def region(self) -> Region | None:
        """The set as the image of a polyhedron, if it is one."""
        constraints = self.constraints()
        if constraints is None:
            return None
        free = np.full(self.size, np.inf)
        system = System.of(constraints.matrix, np.r_[constraints.lower, -free], np.r_[constraints.upper, free])
        return Region.plain(system.with_single_rows_as_bounds())

    def outline(self) -> System:
        """A polyhedron that holds the set, and is the set if that has `constraints`."""
        region = None if self.constraints() is None else self.region()
        return System.box(*np.outer([-1, 1], np.full(self.size, np.inf))) if region is None else region.polyhedron

    def in_units(self, units: Array) -> "Domain | None":
        """The set of the x / units, or None if there is no projection onto it."""
        return None

    def factor_ends(self) -> np.ndarray:
        """Where each factor ends, when the set is seen as a product."""
        return np.array([self.size])

    @cached_property
    def _own(self) -> Call:
        return self.bind(Workspace())


class Box(Domain):
    """lower <= x <= upper. Bounds may be infinite, and a number holds for every coordinate."""

    supports_lanes = is_box = True

    def __init__(self, lower: ArrayLike, upper: ArrayLike, size: int | None = None) -> None:
        if size is not None:
            memory.require("size", 24 * whole("size", size), f"a set of {size} variables")
        elif not np.isscalar(lower):
            size = len(arrays.vector("lower", lower, infinite=True))
        elif not np.isscalar(upper):
            size = len(arrays.vector("upper", upper, infinite=True))
        else:
            raise InputError("size", "is needed when both bounds are numbers")
        self.size = int(size)
        self.lower = arrays.vector("lower", lower, self.size, infinite=True)
        self.upper = arrays.vector("upper", upper, self.size, infinite=True)
        for i in np.flatnonzero((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf))[:1]:
            raise InputError("lower", f"the set is empty: entry {i} runs from {self.lower[i]:g} to {self.upper[i]:g}")
        with np.errstate(over="ignore"):
            self.radius = arrays.norm(self.upper - self.lower) / 2

    def bind(self, workspace: Workspace) -> Call:
        lower, upper = float(self.lower[0]), float(self.upper[0])
        if (self.lower == lower).all() and (self.upper == upper).all():
            return _cube.bind(workspace.element, lower, upper)
        return _box.bind(workspace.element, self.lower, self.upper)

    @cached_property
    def is_free(self) -> bool:
        return not (np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def nearest(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def centre(self) -> Array:
        centre = np.clip(0.0, self.lower, self.upper)
        bounded = (self.lower > -NO_BOUND) & (self.upper < NO_BOUND)
        centre[bounded] = (self.lower[bounded] + self.upper[bounded]) / 2
        return centre

    def support(self, directions: Array) -> Array:
        corner = np.where(directions > 0, self.upper, np.where(directions < 0, self.lower, 0.0))
        return (directions * corner).sum(axis=1)

    def constraints(self) -> Constraints:
        return Constraints(sparse.eye_array(self.size, format="csr"), self.lower, self.upper)

    def region(self) -> Region:
        return Region.plain(System.box(self.lower, self.upper))

    def in_units(self, units: Array) -> "Box":
        return Box(self.lower / units, self.upper / units)

    def factor_ends(self) -> np.ndarray:
        return np.arange(1, self.size + 1)


class Orthant(Box):
    """x >= 0."""

    def __init__(self, size: int) -> None:
        super().__init__(0.0, math.inf, whole("size", size))


class Reals(Box):
    """All of Rⁿ."""

    def __init__(self, size: int) -> None:
        super().__init__(-math.inf, math.inf, whole("size", size))


@Kernel
def _box(x: Values, same: Values, lower: Values, upper: Values) -> None:
    for i in range(len(x)):
        x[i] = clip(x[i], lower[i], upper[i])


@Kernel
def _cube(x: Values, same: Values, lower: float, upper: float) -> None:
    if lower > -np.inf or upper < np.inf:
        for i in range(len(x)):
            x[i] = clip(x[i], lower, upper)


class Stretched(Domain):
    """A set in other units, known by the kernel that projects onto it and that kernel's arguments."""

    def __init__(self, size: int, kernel: Kernel, *arguments: Any) -> None:
        self.size, self._kernel, self._arguments = size, kernel, arguments

    def bind(self, workspace: Workspace) -> Call:
        return self._kernel.bind("float64", *self._arguments)


class Projection(Domain):
    """The closed convex set that the user's `function(x)` projects onto, with D_X as `radius` if known."""

    takes_any_size = False

    def __init__(self, function: Callable[..., Any], size: int, radius: float | None = None) -> None:
        self._function = UserFunction("projection", function)
        self.size = whole("size", size)
        self.radius = math.inf if radius is None else number("radius", radius, least=0)
        self.compiled = self._function.compiled

    def bind(self, workspace: Workspace) -> Call:
        return self._function.bind(workspace)

    def project(self, x: ArrayLike) -> Array:
        return arrays.vector("projection", self._function(arrays.vector("x", x, self.size)))


class Product(Domain):
    """The Cartesian product of sets, whose variables follow each other in x."""

    def __init__(self, *factors: Domain) -> None:
        if not factors or not all(isinstance(factor, Domain) for factor in factors):
            raise InputError("factors", "must be one or more sets, as in Product(Simplex(3), Orthant(2))")
        if len({factor.euclidean for factor in factors}) > 1:
            raise InputError("factors", "must all have the same geometry")
        self.factors = factors
        ends = np.cumsum([factor.size for factor in factors])
        self._parts = [(f, slice(int(end) - f.size, int(end))) for f, end in zip(factors, ends, strict=True)]
        self.size = int(ends[-1])
        self.radius = math.hypot(*(factor.radius for factor in factors))
        self.compiled = all(factor.compiled for factor in factors)
        self.takes_any_size = all(factor.takes_any_size for factor in factors)
        self.solves_programs = any(factor.solves_programs for factor in factors)
        self.is_box = all(factor.is_box for factor in factors)
        self.euclidean = factors[0].euclidean

    def bind(self, workspace: Workspace) -> Call:
        calls = [factor.bind(workspace) for factor in self.factors]
        sizes = [factor.size for factor in self.factors]
        while len(calls) > 1:  # Pairing off keeps the depth of the calls logarithmic.
            pairs = range(0, len(calls) - 1, 2)
            calls[: 2 * len(pairs)] = [_pair.bind("float64", calls[i], calls[i + 1], sizes[i]) for i in pairs]
            sizes[: 2 * len(pairs)] = [sizes[i] + sizes[i + 1] for i in pairs]
        return calls[0]

    def project(self, x: ArrayLike) -> Array:
        point = arrays.vector("x", x, self.size)
        return np.concatenate([factor.project(point[part]) for factor, part in self._parts])

    def nearest(self, x: Array) -> Array:
        return np.concatenate([factor.nearest(x[part]) for factor, part in self._parts])

    def face(self, direction: Array, error: float) -> Callable[[Array], Array]:
        faces = [(factor.face(direction[part], error), part) for factor, part in self._parts]
        return lambda x: np.concatenate([project(x[part]) for project, part in faces])

    def state_of(self, x: Array) -> Array:
        return np.concatenate([factor.state_of(x[part]) for factor, part in self._parts])

    def centre(self) -> Array:
        return np.concatenate([factor.centre() for factor in self.factors])

    def support(self, directions: Array) -> Array | None:
        values = [factor.support(directions[:, part]) for factor, part in self._parts]
        known = [value for value in values if value is not None]
        return np.sum(known, axis=0) if len(known) == len(values) else None

    def constraints(self) -> Constraints | None:
        parts = [part for factor in self.factors if (part := factor.constraints()) is not None]
        if len(parts) < len(self.factors):
            return None
        matrices, lower, upper = zip(*parts, strict=True)
        return Constraints(sparse.block_diag(matrices, format="csr"), np.concatenate(lower), np.concatenate(upper))

    def region(self) -> Region | None:
        regions = [region for factor in self.factors if (region := factor.region()) is not None]
        if len(regions) < len(self.factors):
            return None
        origin, basis = np.concatenate([r.origin for r in regions]), sparse.block_diag([r.basis for r in regions])
        return Region(System.product([region.polyhedron for region in regions]), origin, sparse.csr_array(basis))

    def outline(self) -> System:
        return System.product([factor.outline() for factor in self.factors])

    def in_units(self, units: Array) -> "Product | None":
        factors = [found for factor, part in self._parts if (found := factor.in_units(units[part])) is not None]
        return Product(*factors) if len(factors) == len(self.factors) else None

    def factor_ends(self) -> np.ndarray:
        return np.concatenate([part.start + factor.factor_ends() for factor, part in self._parts])


@Kernel
def _pair(z: Values, x: Values, first: Map, second: Map, split: int) -> None:
    call(first, z[:split], x[:split])
    call(second, z[split:], x[split:])
