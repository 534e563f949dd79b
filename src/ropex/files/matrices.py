"""Matrices and vectors from .npy, .npz, Matrix Market, MATLAB and CSV files. Nothing is unpickled."""

import contextlib
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from ropex.errors import InputError, RopexError
from ropex.files.matrix_market import read_matrix_market
from ropex.files.table import Row, Table, looks_numeric, looks_spoilt
from ropex.files.text import at
from ropex.runtime import memory
from ropex.runtime.arrays import Array

TEXT = (".csv", ".tsv", ".txt")
SUFFIXES = (".npy", ".npz", ".mtx", ".mat", *TEXT)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """The libraries report a damaged file through errors of many kinds."""
    if not path.is_file():
        raise InputError(str(path), "there is no such file")
    try:
        yield
    except RopexError:
        raise
    except NotImplementedError:
        raise InputError(str(path), "is a MATLAB 7.3 file. Save it with save(..., '-v7')") from None
    except Exception as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(str(path), "holds Python objects or is no NumPy file, and nothing is unpickled") from None
        raise InputError(str(path), f"cannot be read as a {path.suffix} file: {error}") from None


def read_archive(path: Path) -> dict[str, Any]:
    """The named arrays of a .npz or .mat file."""
    with _reading(path):
        if path.suffix.lower() == ".mat":
            size = sum(8 * np.prod(shape, dtype=float) for _, shape, kind in io.whosmat(path) if kind != "sparse")
            memory.require(str(path), size, "its arrays")
            return {name: value for name, value in io.loadmat(path).items() if not name.startswith("__")}
        with zipfile.ZipFile(path) as archive:
            memory.require(str(path), 2 * sum(item.file_size for item in archive.infolist()), "its arrays")
        with np.load(path, allow_pickle=False) as arrays:
            if not {"format", "shape", "data"} <= set(arrays):
                return dict(arrays)
        matrix = sparse.load_npz(path)
        memory.require(str(path), 200 * max(matrix.shape), f"a matrix of shape {matrix.shape}")
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # Kernels trust the indices.
        return {path.stem: matrix}


def read_array(
    path: Path, member: str | None, *, is_vector: bool, decimal: str | None = None, warnings: list[str] | None = None
) -> Any:
    """One array. `member` picks it from an archive that holds several."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(str(path), f"must end in one of {', '.join(SUFFIXES)}")
    if suffix in TEXT:
        return _read_csv(path, is_vector, decimal)
    if suffix in (".npz", ".mat"):
        arrays = read_archive(path)
        if member not in arrays and (member is not None or len(arrays) != 1):
            raise InputError(str(path), f"holds {', '.join(arrays) or 'nothing'}. Pick one, as in {path.name}:NAME")
        return arrays[member or next(iter(arrays))]
    with _reading(path):
        if suffix == ".npy":
            array = np.load(path, allow_pickle=False, mmap_mode="r")
            memory.require(str(path), 24 * array.size, f"an array of shape {array.shape}")
            return np.array(array)
        return read_matrix_market(path, [] if warnings is None else warnings)


def _read_csv(path: Path, is_vector: bool, decimal: str | None) -> Array:
    table = Table(path, decimal)
    rows = _data_rows(table)
    if is_vector and table.delimiter == "," and _split_at_decimal_commas(table, rows):
        table = Table(path, ",", delimiter=";")
        rows = _data_rows(table)
    width = len(rows[0].cells)
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(at(path, line), f"has {len(cells)} values, and line {rows[0].line} has {width}")
    table.settle_decimal((line, cell) for line, cells in rows for cell in cells)
    values = np.array(
        [[table.number(line, cell, f"value {i}") for i, cell in enumerate(cells, 1)] for line, cells in rows]
    )
    for row, column in np.argwhere(np.isnan(values))[:1]:
        raise InputError(at(path, rows[row].line), f"value {column + 1} is NaN")
    return values


def _data_rows(table: Table) -> list[Row]:
    """Without the title and header rows, and without a column of row labels."""
    rows, indexed = table.rows, False
    while rows and _is_heading(rows[0], rows[-1]):
        indexed, rows = not rows[0].cells[0], rows[1:]
    if not rows:
        raise InputError(str(table.path), "holds no numbers")
    labels = [cells[0] for _, cells in rows]
    counting = labels in ([str(i + first) for i in range(len(rows))] for first in (0, 1))
    named = all(label and not looks_numeric(label) and not label[0].isdigit() for label in labels)
    if (named or (indexed and counting)) and all(len(cells) > 1 for _, cells in rows):
        return [Row(line, cells[1:]) for line, cells in rows]
    return rows


def _is_heading(row: Row, last: Row) -> bool:
    """Words alone, a title with a number in it, or the header that pandas writes for unnamed columns."""
    first = row.cells[0]
    if looks_spoilt(first) and len(row.cells) == len(last.cells):
        return False
    if not any(map(looks_numeric, row.cells)):
        return True
    if first[:1].isalpha() and not looks_numeric(first) and looks_numeric(last.cells[0]):
        return True
    count = len(row.cells) - 1
    return not row.cells[0] and row.cells[1:] in ([str(i + first) for i in range(count)] for first in (0, 1))


def _split_at_decimal_commas(table: Table, rows: list[Row]) -> bool:
    """A column with decimal commas has no semicolon to give it away, and reads like two columns."""
    pairs = [row for row in rows if len(row.cells) == 2]
    plausible = all(re.fullmatch(r"[+-]?[\d.]+,\d+([eE][+-]?\d+)?", ",".join(row.cells)) for row in pairs)
    if not pairs or len(rows) < 2 or not plausible or any(len(row.cells) > 2 for row in rows):
        return False
    telling = any(whole == "-0" or re.match(r"0\d", fraction) for _, (whole, fraction) in pairs)
    if table.decimal is None and not telling and len(pairs) == len(rows):
        reason = f"{','.join(pairs[0].cells)!r} may be one number with a decimal comma, or two columns"
        raise InputError(at(table.path, pairs[0].line), f"{reason}. For the first, set decimal to ','")
    return table.decimal != "."
