"""A planted problem as a user would state it: in one form, with the variables in another order and in other units."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import ropex
from experiments.stress.planted import MATRICES, Map, Planted

DECADES = (0, 0, 1, 3)  # over which the units of the variables spread, each way


class Variables(NamedTuple):
    """x = change u, for the user's variables u."""

    change: Any

    @classmethod
    def drawn(cls, planted: Planted, random: np.random.Generator) -> "Variables":
        """Units are powers of two, so that they round no data."""
        size = len(planted.truth)
        units = np.exp2(np.round(np.log2(10) * random.choice(DECADES) * random.uniform(-1, 1, size)))
        return cls(sparse.csr_array((units, (np.arange(size), random.permutation(size)))))

    def point(self, x: Any) -> Any:
        return self.change.power(-1).T @ np.broadcast_to(x, self.change.shape[0])

    def force(self, value: Any) -> Any:
        return self.change.T @ np.broadcast_to(value, self.change.shape[0])

    def operator(self, function: Map) -> Map:
        order, units = self.change.indices, self.change.data
        back = np.argsort(order)
        return lambda u: (units * function(units * u[order]))[back]


def stated(planted: Planted, form: str, variables: Variables) -> ropex.Problem:
    lower, upper = variables.point(planted.lower), variables.point(planted.upper)
    domain: ropex.Domain = ropex.Box(lower, upper)
    if (rows := planted.equations) is not None:
        domain = ropex.Polyhedron(None, (rows @ variables.change, rows @ planted.truth), lower, upper)
    outer = _outer(planted, form, variables)
    if planted.is_shared and form in MATRICES:
        matrix = _matrix(planted.rows @ variables.change, form, planted)
        return ropex.builders.shared_inequalities(outer, (matrix, planted.target))
    start = None if planted.start is None else variables.point(planted.start)
    return ropex.Problem(_inner(planted, form, variables), outer, domain, start=start)


def _outer(planted: Planted, form: str, variables: Variables) -> Any:
    shape = planted.shape or np.positive
    if planted.shape is None and form in (*MATRICES, "gram"):
        return ropex.Affine(variables.change.T @ variables.change, variables.force(planted.pull - planted.truth))
    return variables.operator(lambda x: shape(x - planted.truth) + planted.pull)


def _matrix(values: Any, form: str, planted: Planted) -> Any:
    values = values.astype(np.float32 if planted.single else float)
    if form == "operator" and planted.single == "arithmetic":
        return LinearOperator(values.shape, lambda x: values @ np.float32(x), lambda y: np.float32(y) @ values)
    return {"sparse": sparse.csr_array, "operator": aslinearoperator}.get(form, np.asarray)(values)


def _inner(planted: Planted, form: str, variables: Variables) -> Any:
    if planted.inner is not None:
        return variables.operator(planted.inner)
    cost = variables.force(planted.cost)
    if planted.rows is None:
        return ropex.Affine(0.0, cost) if form == "matrix" else lambda u: cost
    rows, target = planted.rows @ variables.change, planted.target
    if form == "gram" or (form in MATRICES and planted.mixing is not None):
        back = rows.T if planted.mixing is None else rows.T @ planted.mixing
        offset = (cost - back @ target).astype(np.float32 if planted.single else float)
        return ropex.Affine(_matrix(back @ rows, form, planted), offset)
    if form in MATRICES:
        fit = ropex.LeastSquares(_matrix(rows, form, planted), np.float32(target) if planted.single else target)
        return fit + ropex.Affine(0.0, cost) if cost.any() else fit
    return _on_rows(planted, form, rows, cost)


def _on_rows(planted: Planted, form: str, rows: Any, cost: Any) -> Any:
    kind: Any = np.float32 if planted.single else np.float64
    arithmetic = np.float32 if planted.single == "arithmetic" else np.float64
    rows, target, link, count = rows.astype(kind), kind(planted.target), planted.link or np.positive, rows.shape[0]
    cost, batch_size = arithmetic(cost), min(planted.batch_size, count)

    def mean(u: Any, rows: Any, target: Any) -> Any:
        residuals = link(rows @ arithmetic(u) - target)
        forces = residuals if planted.mixing is None else planted.mixing @ residuals
        return rows.T @ forces * (count / len(target)) + cost

    def sample(u: Any, generator: np.random.Generator) -> Any:
        chosen = generator.integers(count, size=batch_size)
        return mean(u, rows[chosen], target[chosen])

    if form == "table":
        return ropex.FiniteSum(mean, (rows, target), batch_size)
    return ropex.Stochastic(sample) if form == "sampler" else lambda u: mean(u, rows, target)
