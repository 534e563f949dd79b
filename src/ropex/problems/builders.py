"""The uses in the paper's section 1.1, as problems made from the user's own data.

Wherever a builder takes `prefer`, it is the outer level: an operator or function H, such as the gradient
of a convex cost; a point, to which the answer is then as close as it can be; or "entropy", for the greatest entropy.
`Priorities` of those select in turn. Any matrix may be a SciPy `LinearOperator`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ropex.core.operators import linear_maps
from ropex.core.operators.affine import Affine, LeastSquares, Violation
from ropex.core.operators.base import Operator, as_operator
from ropex.core.operators.entropy import Entropy
from ropex.core.operators.priorities import Priorities
from ropex.core.problem import Problem, Shared
from ropex.core.sets.base import Domain, Orthant, Product, Reals
from ropex.core.sets.simplices import Simplices
from ropex.errors import InputError, choice
from ropex.frameworks.losses import from_losses as from_losses
from ropex.runtime import arrays
from ropex.runtime.arrays import Array, Index
from ropex.runtime.precision import stored_precision

# One operator for all players, or for each player the gradient of their cost in their own variables, at x.
Gradients = Operator | Callable[[Array], Any] | Sequence[Callable[[Array], Any]]


def preference(prefer: Any, domain: Domain, columns: Index | None = None) -> Operator:
    """The outer operator that `prefer` stands for. With `columns`, it acts on those variables alone."""
    if isinstance(prefer, Priorities):
        return prefer.each(lambda level: preference(level, domain, columns))
    size = domain.size if columns is None else len(columns)
    if callable(prefer):
        outer = as_operator("prefer", prefer)
    elif not isinstance(prefer, str):
        point = arrays.vector("prefer", prefer, size)
        outer = Affine(1.0, -point, constant=float(point @ point) / 2)
    else:
        choice("prefer", prefer, ["entropy"])
        negative = np.flatnonzero(domain.outline().bounds[0] < 0)
        for at in (negative if columns is None else np.intersect1d(negative, columns))[:1]:
            raise InputError("prefer", f"entropy needs a lower bound >= 0 on every variable, and entry {at} has none")
        outer = Entropy()
    if columns is None:
        return outer
    if outer.size not in (None, size):
        raise InputError("prefer", f"has {outer.size} variables, and select names {size}")
    return outer.after(sparse.eye_array(domain.size, format="csr")[columns])


def _stacked(gradients: Gradients) -> Operator:
    if not isinstance(gradients, Sequence):
        return as_operator("gradients", gradients)
    return as_operator("gradients", lambda x: np.concatenate([np.atleast_1d(player(x)) for player in gradients]))


def least_norm(matrix: Any, target: ArrayLike, domain: Domain | None = None, prefer: Any = 0.0) -> Problem:
    """Among the minimisers of ‖matrix x − target‖ over `domain`, the one of least norm."""
    inner = LeastSquares(matrix, target)
    domain = domain or Reals(inner.size)
    return Problem(inner, preference(prefer, domain), domain)


def least_l1(matrix: Any, target: ArrayLike) -> Problem:
    """Among the minimisers of ‖matrix w − target‖, one of least ℓ1 norm, as `outputs["coefficients"]`.

    x holds the positive parts of w and then the negative parts, which makes both levels smooth.
    """
    precision, matrix = stored_precision(matrix), linear_maps.linear_map("matrix", matrix)
    size = matrix.shape[1]
    both = linear_maps.stacked([matrix.T, linear_maps.scaled(matrix.T, -1.0)]).T
    return Problem(
        LeastSquares(both, target).in_precision(precision),
        Affine(0.0, np.ones(2 * size)),
        Orthant(2 * size),
        readout=lambda x: {"coefficients": x[:size] - x[size:]},
    )


def optimal_face(cost: ArrayLike, feasible: Domain, prefer: Any = 0.0) -> Problem:
    """The preferred point among the minimisers of ⟨cost, x⟩ over `feasible`."""
    inner = Affine(0.0, arrays.vector("cost", cost, feasible.size))
    return Problem(inner, preference(prefer, feasible), feasible)


def matrix_game(payoff: Any, prefer: Any = 0.0, geometry: str | None = None) -> Problem:
    """The preferred equilibrium of the zero-sum game in which the column player pays `payoff` to the row player.

    x holds the two mixed strategies, which the solution also has as `outputs["row"]` and `outputs["column"]`.
    `geometry` is that of first-order steps: "euclidean", or "entropy", which is the default if entropy is preferred.
    """
    precision, payoff = stored_precision(payoff), linear_maps.linear_map("payoff", payoff)
    rows, columns = payoff.shape
    by_entropy = isinstance(prefer, str) and prefer == "entropy"
    domain = Simplices([rows, columns], geometry=geometry or ("entropy" if by_entropy else "euclidean"))
    return Problem(
        Affine(linear_maps.skew(linear_maps.scaled(payoff, -1.0))).in_precision(precision),
        preference(prefer, domain),
        domain,
        readout=lambda x: {
            "row": x[:rows],
            "column": x[rows:],
            "value": float(x[:rows] @ (payoff @ x[rows:])),
        },
    )


def monotone_game(gradients: Gradients, strategies: Domain | Sequence[Domain], prefer: Any = 0.0) -> Problem:
    """The preferred Nash equilibrium of a game whose stacked gradients are monotone."""
    domain = _joined(strategies)
    return Problem(_stacked(gradients), preference(prefer, domain), domain)


def shared_equations(gradients: Gradients, equations: Any, size: int | None = None) -> Problem:
    """The variational equilibrium of a generalised Nash game whose players share equations.

    `equations` is a pair (A, b) for A x = b, or a monotone operator G for G(x) = 0.
    """
    inner = LeastSquares(*equations) if isinstance(equations, tuple) else as_operator("equations", equations)
    outer = _stacked(gradients)
    linear = (inner.matrix, inner.target, inner.target) if isinstance(inner, LeastSquares) else None
    return _sharing(inner, outer, Reals(_size(size, inner, outer)), linear)


def shared_inequalities(
    gradients: Gradients, inequalities: tuple[Any, ArrayLike], strategies: Domain | Sequence[Domain] | None = None
) -> Problem:
    """The variational equilibrium of a generalised Nash game whose players share A x <= b, given as the pair (A, b).

    `strategies` are the players' own sets. No method has to project onto the shared constraints.
    """
    matrix, bound = arrays.system("inequalities", inequalities, checked=linear_maps.linear_map)
    domain = Reals(matrix.shape[1]) if strategies is None else _joined(strategies)
    if domain.size != matrix.shape[1]:
        raise InputError("inequalities", f"have {matrix.shape[1]} columns, and the strategies {domain.size} variables")
    inner = Violation(matrix, bound).in_precision(stored_precision(inequalities[0]))
    return _sharing(inner, _stacked(gradients), domain, (matrix, bound - np.inf, bound))


def shared_complementarity(gradients: Gradients, constraint: Any, size: int | None = None) -> Problem:
    """The variational equilibrium of a generalised Nash game whose players share 0 <= x ⟂ constraint(x) >= 0."""
    inner, outer = as_operator("constraint", constraint), _stacked(gradients)
    return _sharing(inner, outer, Orthant(_size(size, inner, outer)), None)


def _sharing(inner: Operator, outer: Operator, domain: Domain, linear: tuple[Any, Array, Array] | None) -> Problem:
    """A problem whose inner level stands for constraints: `linear` has their rows and limits, if they are linear."""
    problem = Problem(inner, outer, domain)
    problem.shared = Shared(domain, linear, inner.precision)
    return problem


def _joined(strategies: Domain | Sequence[Domain]) -> Domain:
    return strategies if isinstance(strategies, Domain) else Product(*strategies)


def _size(size: int | None, inner: Operator, outer: Operator) -> int:
    found = size or inner.size or outer.size
    if found is None:
        raise InputError("size", "give the number of variables, which plain functions do not tell")
    return found
