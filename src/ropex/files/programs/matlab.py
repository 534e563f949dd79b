"""A program as arrays in a MATLAB or NumPy archive."""

from pathlib import Path

import numpy as np
from scipy import sparse

from ropex.core.sets.base import NO_BOUND
from ropex.errors import InputError
from ropex.files.matrices import read_archive
from ropex.files.programs.program import Program
from ropex.runtime import arrays


def read_arrays(path: Path) -> Program:
    """P, q, r, A, l and u: minimise xᵀ P x / 2 + ⟨q, x⟩ + r subject to l <= A x <= u."""
    parts = read_archive(path)
    if missing := [name for name in "qAlu" if name not in parts]:
        raise InputError(
            str(path), f"needs P, q, A, l and u, and lacks {', '.join(missing)}. It has {', '.join(parts)}"
        )
    if unused := sorted(set(parts) - set("PqrAlunm")):
        raise InputError(
            str(path), f"also holds {', '.join(unused)}, which would not be used. The names are P, q, r, A, l and u"
        )
    linear = arrays.vector(f"{path}: q", parts["q"])
    size = len(linear)
    rows = sparse.csr_array(arrays.matrix(f"{path}: A", parts["A"], size))
    quadratic = sparse.csr_array(arrays.matrix(f"{path}: P", parts.get("P", sparse.csr_array((size, size))), size))
    if quadratic.shape[0] != size:
        raise InputError(f"{path}: P", f"must have shape ({size}, {size}), got {quadratic.shape}")
    if abs(quadratic - quadratic.T).max() > 1e-12 * abs(quadratic).max():
        raise InputError(f"{path}: P", "must be symmetric. If it holds one triangle, add the other")
    lower, upper = (arrays.vector(f"{path}: {name}", parts[name], rows.shape[0], infinite=True) for name in "lu")
    free = np.full(size, np.inf)
    limits = (
        np.r_[np.where(lower <= -NO_BOUND, -np.inf, lower), -free],
        np.r_[np.where(upper >= NO_BOUND, np.inf, upper), free],
    )
    constant = float(arrays.vector(f"{path}: r", parts.get("r", 0.0), 1)[0])
    return Program((quadratic + quadratic.T) / 2, linear, constant, rows, *limits, [f"x{j + 1}" for j in range(size)])
