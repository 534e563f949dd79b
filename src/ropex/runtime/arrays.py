"""Checks that turn users' arrays into the float64 arrays that kernels take."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ropex.errors import InputError

Array = NDArray[np.float64]
Index = NDArray[Any]  # positions or a mask


def floats(key: str, value: Any) -> Array:
    """A dense copy, of any shape."""
    if getattr(value, "requires_grad", False):
        raise InputError(key, "is a tensor that needs gradients. Give its .detach()")
    try:
        if np.iscomplexobj(value):
            raise TypeError("it holds complex values")
        return np.array(value.toarray() if sparse.issparse(value) else value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(key, f"must be an array of real numbers: {error}") from None


def refuse_entries(key: str, values: Array, bad: Any) -> None:
    if bad.any():
        place = tuple(int(i) for i in np.argwhere(bad)[0])
        raise InputError(key, f"entry {list(place)} is {values[place]}, and must be finite")


def vector(key: str, value: Any, size: int | None = None, *, infinite: bool = False) -> Array:
    """A copy as a vector. A single row or column counts as one, and a number fills `size` entries."""
    values = floats(key, value)
    if values.ndim == 0 and size is not None:
        values = np.full(size, values)
    if values.ndim > 2 or (values.ndim == 2 and 1 not in values.shape) or values.size == 0:
        raise InputError(key, f"must be a vector, got shape {values.shape}")
    values = values.ravel()
    if size is not None and len(values) != size:
        raise InputError(key, f"must have {size} entries, got {len(values)}")
    refuse_entries(key, values, np.isnan(values) if infinite else ~np.isfinite(values))
    return values


def matrix(key: str, value: Any, columns: int | None = None) -> Any:
    """A finite matrix: a dense copy, or CSR if it is sparse."""
    if hasattr(value, "matvec"):
        cure = "State constraints with a LinearOperator by builders.shared_equations or shared_inequalities"
        raise InputError(key, f"needs the entries of its matrix, which a LinearOperator does not show. {cure}")
    if sparse.issparse(value):
        if np.iscomplexobj(value):
            raise InputError(key, "must be an array of real numbers: it holds complex values")
        result = sparse.csr_array(value, dtype=np.float64)
        for at in np.flatnonzero(~np.isfinite(result.data))[:1]:
            place = [int(np.searchsorted(result.indptr, at, "right")) - 1, int(result.indices[at])]
            raise InputError(key, f"entry {place} is {result.data[at]}, and must be finite")
    else:
        result = floats(key, value)
        refuse_entries(key, result, ~np.isfinite(result))
    if result.ndim != 2 or 0 in result.shape:
        raise InputError(key, f"must be a matrix, got shape {result.shape}")
    if columns is not None and result.shape[1] != columns:
        raise InputError(key, f"must have {columns} columns, got shape {result.shape}")
    return result


def system(
    key: str, pair: Any, columns: int | None = None, checked: Callable[[str, Any], Any] | None = None
) -> tuple[Any, Array]:
    """A matrix and its right-hand side. `checked` takes the place of `matrix`."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(key, "must be a pair: a matrix and its right-hand side")
    left = checked(key, pair[0]) if checked else matrix(key, pair[0], columns)
    return left, vector(key, pair[1], left.shape[0])


def dense(values: Any) -> Array:
    """A dense form of a matrix that may be sparse."""
    return values.toarray() if sparse.issparse(values) else values


def norm(values: Array) -> float:
    """The Euclidean norm of a vector, with less overhead than `np.linalg.norm`."""
    return float(values @ values) ** 0.5
