"""Matrices as operators take them: dense, sparse, or a `LinearOperator`, which is never formed."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ropex.errors import InputError
from ropex.runtime import arrays
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS, stored_precision

# Up to this size constants come from exact decompositions, and beyond it from bounds.
DECOMPOSE_LIMIT = 1500
# ⟨A x, y⟩ and ⟨x, Aᵀ y⟩ may differ by this share of their terms, in double precision and in single.
ADJOINT_ERROR, SINGLE_ADJOINT_ERROR = 1e-9, 1e-4
# The power method approaches a norm from below. After so many steps, this margin covers what is left.
POWER_STEPS, POWER_MARGIN = 100, 1.03

Product = Callable[[Array], Any]


class Unformed(LinearOperator):
    """A linear map that is known by its products, which get vectors only and give float64.

    Its `dtype` tells the precision of its entries or of its arithmetic.
    """

    def __init__(self, shape: tuple[int, int], forward: Product, backward: Product, dtype: Any = np.float64) -> None:
        super().__init__(dtype, shape)
        self._forward, self._backward = forward, backward

    def _matvec(self, x: Array) -> Array:
        return np.array(self._forward(x.flatten()), dtype=np.float64)

    def _rmatvec(self, y: Array) -> Array:
        return np.array(self._backward(y.flatten()), dtype=np.float64)

    def _adjoint(self) -> "Unformed":
        return Unformed(self.shape[::-1], self._backward, self._forward, self.dtype)

    _transpose = _adjoint


def is_formed(matrix: Any) -> bool:
    return not hasattr(matrix, "matvec")


def linear_map(key: str, value: Any, needs_adjoint: bool = True) -> Any:
    """A checked matrix, or an `Unformed` for anything with SciPy's `matvec` and `rmatvec`."""
    if is_formed(value):
        return arrays.matrix(key, value)
    if isinstance(value, Unformed):
        return value
    if 0 in value.shape:
        raise InputError(key, f"must be a matrix, got shape {value.shape}")
    random = np.random.default_rng(0)
    x, other, y = (random.standard_normal(value.shape[side]) for side in (1, 1, 0))
    image, of_other, of_sum = (_checked_product(key, value, "matvec", point) for point in (x, other, x + other))
    allowed = SINGLE_ADJOINT_ERROR if image.dtype.itemsize < 8 else ADJOINT_ERROR
    if norm(of_sum - image - of_other) > allowed * (norm(image) + norm(of_other)):
        raise InputError(
            key, "is not linear: A(x + y) differs from A x + A y. Give a constant term as the offset or target"
        )
    try:
        back = _checked_product(key, value, "rmatvec", y)
    except NotImplementedError:
        if needs_adjoint:
            raise InputError(key, "needs its adjoint: give the LinearOperator an rmatvec") from None
    else:
        for point, forward in ((x, image), (other, of_other)):
            if not _are_adjoint(point, forward, y, back, allowed):
                products = f"<A x, y> = {forward @ y:.9g}, and <x, Aᵀ y> = {point @ back:.9g}"
                raise InputError(
                    key, f"has an rmatvec that is not the adjoint of its matvec: for random x and y, {products}"
                )
    is_single = max(stored_precision(value), stored_precision(image)) > EPS
    return Unformed(value.shape, value.matvec, value.rmatvec, np.float32 if is_single else np.float64)


def _checked_product(key: str, operator: Any, name: str, point: Array) -> Any:
    try:
        image = np.array(getattr(operator, name)(point.copy())).ravel()
    except ValueError as error:
        raise InputError(key, f"its {name} fails on a vector of {len(point)} entries: {error}") from None
    if image.dtype.kind != "f" or not np.isfinite(image).all():
        hint = ". After an FFT, take the real part" * (image.dtype.kind == "c")
        raise InputError(
            key, f"its {name} must give finite real numbers, got {image.dtype} values such as {image[0]}{hint}"
        )
    return image


def stacked(matrices: Sequence[Any]) -> Any:
    """One above the other."""
    if len(matrices) == 1:
        return matrices[0]
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return np.vstack(matrices)
    if all(map(is_formed, matrices)):
        return sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
    ends, backs = np.cumsum([matrix.shape[0] for matrix in matrices]), [matrix.T for matrix in matrices]
    return Unformed(
        (int(ends[-1]), matrices[0].shape[1]),
        lambda x: np.concatenate([matrix @ x for matrix in matrices]),
        lambda y: sum(back @ part for back, part in zip(backs, np.split(y, ends[:-1]), strict=True)),
    )


def added(first: Any, second: Any) -> Any:
    if is_formed(first) and is_formed(second):
        return first + second
    return Unformed(first.shape, lambda x: first @ x + second @ x, lambda y: first.T @ y + second.T @ y)


def scaled(matrix: Any, factor: float) -> Any:
    if is_formed(matrix):
        return factor * matrix
    return Unformed(matrix.shape, lambda x: factor * (matrix @ x), lambda y: factor * (matrix.T @ y))


def composed(left: Any, right: Any) -> Any:
    if is_formed(left) and is_formed(right):
        return left @ right
    return Unformed((left.shape[0], right.shape[1]), lambda x: left @ (right @ x), lambda y: right.T @ (left.T @ y))


def skew(block: Any) -> Any:
    """[[0, block], [−blockᵀ, 0]]."""
    rows, size = block.shape[0], sum(block.shape)
    if is_formed(block):
        whole = sparse.block_array([[None, sparse.csr_array(block)], [-sparse.csr_array(block.T), None]])
        return whole if sparse.issparse(block) else whole.toarray()

    def product(x: Array) -> Array:
        return np.concatenate([block @ x[rows:], -(block.T @ x[:rows])])

    return Unformed((size, size), product, lambda x: -product(x))


def diagonal_of(matrix: Any) -> Array | None:
    """The diagonal of a square matrix that is seen to have no other entries."""
    if not is_formed(matrix) or matrix.shape[0] != matrix.shape[1]:
        return None
    diagonal, entries = matrix.diagonal(), matrix.data if sparse.issparse(matrix) else matrix
    return diagonal if np.count_nonzero(entries) == np.count_nonzero(diagonal) else None


def seems_symmetric(product: Product, size: int, error: float = ADJOINT_ERROR) -> bool:
    x, y = np.random.default_rng(0).standard_normal((2, size))
    return _are_adjoint(x, product(x), y, product(y), error)


def _are_adjoint(x: Array, image: Array, y: Array, back: Array, error: float) -> bool:
    return bool(abs(image @ y - x @ back) <= error * (norm(image * y) + norm(x * back)))


def power_method(symmetric: Product, size: int, steps: int = POWER_STEPS) -> float:
    """The norm of a symmetric map, from below."""
    vector, length = np.random.default_rng(0).standard_normal(size), 0.0
    for _ in range(steps):
        vector = symmetric(vector / (norm(vector) or 1.0))
        length = norm(vector)
    return length


def spectral_norm(matrix: Any) -> float:
    """The spectral norm. For a large matrix it is the upper bound sqrt(‖M‖₁ ‖M‖∞), and without entries an estimate."""
    if not is_formed(matrix):
        return float(POWER_MARGIN * power_method(lambda x: matrix.T @ (matrix @ x), matrix.shape[1]) ** 0.5)
    if max(matrix.shape) <= DECOMPOSE_LIMIT:
        return float(np.linalg.norm(arrays.dense(matrix), 2))
    sizes = abs(matrix)
    return float(np.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max()))
