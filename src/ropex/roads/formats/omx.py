"""Trips from an Open Matrix file, which is HDF5 with the matrices in /data and the zones' numbers in /lookup."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ropex.core import memory
from ropex.errors import InputError, RopexError
from ropex.roads.formats.reading import Reading, Rows


class _Entries(Rows):
    """A matrix has rows where a text file has lines."""

    def place(self, row: int) -> str:
        return f"{self.path}, row {self.lines[row]}"


def read_omx(path: Path, member: str | None, reading: Reading, classes: Collection[str]) -> dict[str, Rows]:
    """The matrix `member`, or else those that `classes` names, or else all. A matrix that is alone has no name."""
    import h5py

    if not path.is_file():
        raise InputError(str(path), "there is no such file")
    reading.used.add(path)
    try:
        with h5py.File(path, "r") as file:
            matrices = {name: item for name, item in file["data"].items() if isinstance(item, h5py.Dataset)}
            names = [member] if member else [name for name in matrices if name in classes] or list(matrices)
            if not names or names[0] not in matrices:
                raise InputError(str(path), f"has no matrix {member or 'at all'}. It has: {', '.join(matrices)}")
            if not member and len(matrices) > 1:
                unused = ", ".join(name for name in matrices if name not in names)
                taken = f"the matrices {', '.join(names)} are taken as classes of traffic"
                reading.warnings += [f"{path.name}: {taken}{f', and {unused} are not used' * bool(unused)}."] * (
                    set(names) != set(classes) or bool(unused)
                )
            zones = _zones(path, dict(file.get("lookup", {})), matrices[names[0]].shape, reading)
            found = {name: _entries(path, name, matrices[name], zones) for name in names}
    except RopexError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(str(path), f"cannot be read as an OMX file: {error}") from None
    return {"": found[names[0]]} if len(names) == 1 and (member or names[0] not in classes) else found


def _zones(path: Path, lookups: dict[str, Any], shape: tuple[int, ...], reading: Reading) -> Any:
    """Several lookups may number the zones, or group them. Only the first kind has no number twice."""
    values = {name: np.asarray(item[()]).astype(float) for name, item in lookups.items() if _is_numeric(item[()])}
    fitting = {name: v for name, v in values.items() if v.shape == shape[:1] and len(np.unique(v)) == len(v)}
    if len({tuple(numbers) for numbers in fitting.values()}) > 1 or (lookups and not fitting):
        raise InputError(
            str(path), f"does not tell which lookup numbers its zones: {', '.join(lookups)}. Keep that one"
        )
    name = next(iter(fitting), None)
    reading.notes.append(f"zones of {path.name} numbered " + (f"by its lookup {name}" if name else "from 1"))
    return fitting[name] if name else np.arange(1.0, shape[0] + 1)


def _is_numeric(values: Any) -> bool:
    return values.dtype.kind in "iuf" or (values.dtype.kind in "SO" and all(bytes(v).isdigit() for v in values.ravel()))


def _entries(path: Path, name: str, matrix: Any, zones: Any) -> Rows:
    if matrix.shape != (len(zones), len(zones)):
        raise InputError(str(path), f"its matrix {name} must be {len(zones)} × {len(zones)}, and is {matrix.shape}")
    memory.require(str(path), 60 * matrix.size, f"its matrix {name}")
    values = np.asarray(matrix[()], dtype=float)
    rows, columns = np.nonzero(values)
    return _Entries(
        path, rows + 1, {"origin": zones[rows], "destination": zones[columns], "trips": values[rows, columns]}
    )
