"""The Matrix Market format. SciPy's reader stops at the first odd character of a number, and says nothing."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ropex.errors import InputError
from ropex.files.text import at, plain_number, read_lines
from ropex.runtime import memory
from ropex.runtime.arrays import Array, Index

_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|pattern|complex)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)"
)
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


class _Header(NamedTuple):
    is_dense: bool
    field: str
    mirror: int  # the sign with which an entry also stands across the diagonal, or 0
    shape: tuple[int, int]
    entries: int


def read_matrix_market(path: Path, warnings: list[str]) -> Any:
    """A dense or a sparse matrix, as the file has it."""
    lines = [(number, text) for number, line in enumerate(read_lines(path), 1) if (text := line.strip())]
    body = [(number, text) for number, text in lines[1:] if text[0] != "%"]
    header = _read_header(path, lines, body)
    numbers, texts = np.array([number for number, _ in body[1:]], dtype=np.int64), [text for _, text in body[1:]]
    width = 1 if header.is_dense else 2 if header.field == "pattern" else 3
    table = _read_table(path, numbers, texts, width)
    if len(table) < header.entries:
        reason = f"is cut off: it has {len(table):,} entries, and its header promises {header.entries:,}"
        raise InputError(at(path, body[-1][0]), reason)
    _refuse(
        path, numbers, np.arange(len(table)) >= header.entries, f"is past the {header.entries:,} entries of the header"
    )
    values = np.ones(len(table)) if header.field == "pattern" else table[:, -1]
    _refuse(path, numbers, np.isnan(values), "is NaN")
    if "integer" in header.field:
        _refuse(path, numbers, values != np.rint(values), "is no whole number, but the header says integer")
    if header.is_dense:
        return _dense(header, values)
    places = table[:, :2]
    outside = ((places != np.rint(places)) | (places < 1) | (places > header.shape)).any(axis=1)
    _refuse(path, numbers, outside, f"names no place in a matrix of shape {header.shape}. Rows and columns start at 1")
    return _sparse(path, numbers, header, places.astype(np.int64) - 1, values, warnings)


def _refuse(path: Path, numbers: Index, bad: Index, reason: str) -> None:
    if bad.any():
        raise InputError(at(path, int(numbers[bad.argmax()])), reason)


def _read_header(path: Path, lines: list[tuple[int, str]], body: list[tuple[int, str]]) -> _Header:
    first, text = lines[0] if lines else (1, "")
    if not (banner := _BANNER.fullmatch(text.lower())) or banner.group(1, 2) == ("array", "pattern"):
        raise InputError(at(path, first), "must be a header like '%%MatrixMarket matrix coordinate real general'")
    if banner[2] == "complex":
        raise InputError(at(path, first), "holds complex values, and ropex takes real ones")
    is_dense, mirror = banner[1] == "array", _MIRROR[banner[3]]
    line, text = body[0] if body else (lines[-1][0], "")
    sizes = text.split()
    if len(sizes) != 3 - is_dense or not all(size.isdecimal() and len(size) < 16 for size in sizes):
        raise InputError(at(path, line), f"must give the rows{' and columns' if is_dense else ', columns and entries'}")
    rows, columns = int(sizes[0]), int(sizes[1])
    if mirror and rows != columns:
        raise InputError(at(path, line), f"has the shape ({rows}, {columns}), which cannot be {banner[3]}")
    memory.require(str(path), 200 * max(rows, columns), f"a matrix of shape ({rows}, {columns})")
    count = int(sizes[2]) if not is_dense else rows * (rows + mirror) // 2 if mirror else rows * columns
    return _Header(is_dense, banner[2], mirror, (rows, columns), count)


def _read_table(path: Path, numbers: Index, texts: list[str], width: int) -> Array:
    if not texts:
        return np.zeros((0, width))
    try:
        table = np.loadtxt(texts, comments=None, ndmin=2)
        if table.shape[1] == width:
            return table
    except ValueError:
        pass  # The slow way reads Fortran's exponents, and finds the line at fault.
    table = np.empty((len(texts), width))
    for row, (line, text) in enumerate(zip(numbers.tolist(), texts, strict=True)):
        words = text.partition("%")[0].split()
        if "," in "".join(words):
            reason = f"has a comma in {text[:40]!r}. Matrix Market takes spaces and decimal points"
            raise InputError(at(path, line), reason)
        if len(words) != width:
            raise InputError(at(path, line), f"has {len(words)} values, and this header calls for {width} on a line")
        try:
            table[row] = [plain_number(word) for word in words]
        except ValueError:
            raise InputError(at(path, line), f"holds something that is not a number: {text[:40]!r}") from None
    return table


def _dense(header: _Header, values: Array) -> Array:
    """The values go down the columns, and with a symmetry only below the diagonal."""
    if not header.mirror:
        return np.ascontiguousarray(values.reshape(header.shape, order="F"))
    matrix = np.zeros(header.shape)
    columns, rows = np.triu_indices(header.shape[0], int(header.mirror < 0))
    matrix[columns, rows] = header.mirror * values
    matrix[rows, columns] = values
    return matrix


def _sparse(path: Path, numbers: Index, header: _Header, places: Index, values: Array, warnings: list[str]) -> Any:
    rows, columns = places.T
    order = np.lexsort((columns, rows))
    if len(repeats := order[1:][(places[order[1:]] == places[order[:-1]]).all(axis=1)]):
        # Writers of assembled matrices mean the sum.
        line = numbers[repeats.min()]
        warnings.append(f"{path.name}: entries for the same place were added up, first that of line {line}.")

    def part(chosen: Any) -> Any:
        return sparse.csr_array((values[chosen], (rows[chosen], columns[chosen])), header.shape)

    if not header.mirror:
        return part(slice(None))
    if header.mirror < 0:
        _refuse(path, numbers, (rows == columns) & (values != 0), "is on the diagonal of a skew-symmetric matrix")
    below, above = part(rows > columns), header.mirror * part(rows < columns).T
    twice = below.astype(bool).multiply(above.astype(bool))
    clashes = sparse.coo_array((below - above).multiply(twice))
    for row, column in zip(*(index[:1] for index in clashes.nonzero()), strict=True):
        reason = f"differs from the entry ({row + 1}, {column + 1}), which the header's symmetry ties it to"
        _refuse(path, numbers, (rows == column) & (columns == row), reason)
    half = below + (above - above.multiply(twice))
    return part(rows == columns) + half + header.mirror * half.T
