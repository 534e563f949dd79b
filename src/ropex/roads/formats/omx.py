"""Open Matrix files, which are HDF5 with the matrices in /data and the zones' numbers in /lookup."""

import contextlib
import io
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ropex.errors import InputError, RopexError, some_of
from ropex.roads.formats.classes import VEHICLES
from ropex.roads.formats.reading import Reading, Rows
from ropex.runtime import memory
from ropex.runtime.arrays import Array

_SIDES = tuple(
    re.compile(rf"({words})(s?|[ _-].*|zones?|taz|ids?)", re.IGNORECASE)
    for words in ("o|orig|origin|from|row", "d|dest|destination|to|col|column")
)


class _Entries(Rows):
    """A matrix has rows where a text file has lines."""

    def place(self, row: int) -> str:
        return f"{self.path}, row {self.lines[row]}"


def read_omx(
    path: Path, member: str | None, reading: Reading, classes: Collection[str], zones: Sequence[int]
) -> dict[str, Rows]:
    """The matrix `member`, or else those that `classes` names, or else all. A matrix that is alone has no name.

    `zones` are those that the network's own files name, in ascending order.
    """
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
                if not set(names) & set(classes) and not all(map(_is_vehicle, names)):
                    reason = f"has the matrices {some_of(names)}, which may be classes, periods or a total"
                    cure = f"Pick one as trips={path.name}:NAME, or name those that add up in classes"
                    raise InputError(str(path), f"{reason}. {cure}")
                unused = ", ".join(name for name in matrices if name not in names)
                taken = f"the matrices {', '.join(names)} are taken as classes of traffic"
                reading.warnings += [f"{path.name}: {taken}{f', and {unused} are not used' * bool(unused)}."] * (
                    set(names) != set(classes) or bool(unused)
                )
            sides = _sides(path, dict(file.get("lookup", {})), matrices[names[0]].shape, reading, zones)
            found = {name: _entries(path, name, matrices[name], sides, reading) for name in names}
    except RopexError:
        raise
    except (OSError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(str(path), f"cannot be read as an OMX file: {error}") from None
    return {"": found[names[0]]} if len(names) == 1 and (member or names[0] not in classes) else found


def _is_vehicle(name: str) -> bool:
    return VEHICLES.fullmatch(name.lower()) is not None


def _sides(
    path: Path, lookups: dict[str, Any], shape: tuple[int, ...], reading: Reading, zones: Sequence[int]
) -> list[Array]:
    """The zones of the rows and of the columns. A lookup that has a value twice groups zones, and does not count."""
    rows, columns = shape
    distinct = {
        name: item for name, item in lookups.items() if item.ndim == 1 and len(set(item[()].tolist())) == len(item)
    }
    numbers = {name: found for name, item in distinct.items() if (found := _numbers(item[()], reading)) is not None}
    if rows == columns and not numbers and (not lookups or any(len(item) == rows for item in distinct.values())):
        return [_by_position(path, rows, list(distinct), reading, zones)] * 2
    sides = []
    for side, count in enumerate(shape):
        fitting = [name for name in numbers if len(numbers[name]) == count]
        # Beside a lookup `zone`, one called `row_number` may well be a mere index.
        by_names = all(_side_of(name, lookups[name], by_name=True) is not None for name in fitting)
        marked = {name: _side_of(name, lookups[name], by_names) for name in fitting}
        fitting = (
            [name for name in fitting if marked[name] == side]
            or [name for name in fitting if marked[name] is None]
            or fitting
        )
        if len({tuple(numbers[name]) for name in fitting}) != 1:
            what = "zones" if rows == columns else ("rows", "columns")[side]
            names = ", ".join(lookups) or "it has none"
            raise InputError(str(path), f"does not tell which lookup numbers its {what}: {names}. Keep one for them")
        sides.append(fitting[0])
    reading.notes.append(f"zones of {path.name} numbered by its lookup {' and '.join(dict.fromkeys(sides))}")
    return [numbers[name] for name in sides]


def _side_of(name: str, lookup: Any, by_name: bool) -> int | None:
    """0 for the rows and 1 for the columns, by the attribute DIM or else by its name."""
    if "DIM" in lookup.attrs:
        return int(np.ravel(lookup.attrs["DIM"])[0])
    return next((side for side, pattern in enumerate(_SIDES) if by_name and pattern.fullmatch(name)), None)


def _numbers(values: Any, reading: Reading) -> Array | None:
    """None for names that the network does not have."""
    if values.dtype.kind in "iuf":
        return values.astype(float)
    texts, known = [bytes(value).decode(errors="replace").strip() for value in values], reading.names.numbers
    if any(text in known for text in texts):
        reading.names.add(text for text in texts if not text.isdecimal())
    return (
        np.array([float(known.get(text, text)) for text in texts])
        if all(t in known or t.isdecimal() for t in texts)
        else None
    )


def _by_position(path: Path, count: int, unknown: list[str], reading: Reading, zones: Sequence[int]) -> Array:
    """The network's zones in turn if it has as many, and otherwise the numbers from 1."""
    numbers = np.array(zones, dtype=float) if len(zones) == count else np.arange(1.0, count + 1)
    from_one = np.array_equal(numbers, np.arange(1, count + 1))
    reading.notes.append(
        f"zones of {path.name} numbered " + ("from 1" if from_one else "as the network's, in ascending order")
    )
    if unknown or (zones and zones[-1] > count):
        lacking = f"has names in {', '.join(unknown)} that the network lacks" if unknown else "has no lookup"
        taken = some_of(reading.labels(numbers))
        reading.warnings.append(f"{path.name} {lacking}, so its rows are taken to be the zones {taken}.")
    return numbers


def _entries(path: Path, name: str, matrix: Any, sides: list[Array], reading: Reading) -> Rows:
    origins, destinations = sides
    if matrix.shape != (len(origins), len(destinations)):
        raise InputError(
            str(path), f"its matrix {name} must be {len(origins)} × {len(destinations)}, and is {matrix.shape}"
        )
    memory.require(str(path), 60 * matrix.size, f"its matrix {name}")
    stored = matrix[()]
    values, mark = np.asarray(stored, dtype=float), matrix.attrs.get("NA", matrix.file.attrs.get("NA"))
    with contextlib.suppress(TypeError, ValueError):  # There may be none, or a word.
        mark = float(np.ravel(mark)[0])
        absent = np.isnan(values) if np.isnan(mark) else stored == mark  # in the matrix's own precision
        values[absent] = 0.0
        reading.notes += [f"{absent.sum():,} cells of {name} marked as NA"] * bool(mark and absent.any())
    if count := np.count_nonzero(np.isnan(values) & (origins[:, None] != destinations)):
        reading.warnings.append(f"{path.name}: {count:,} cells of {name} are NaN, and are taken to hold no trips.")
    rows, columns = np.nonzero((values != 0) & ~np.isnan(values))
    entries = {"origin": origins[rows], "destination": destinations[columns], "trips": values[rows, columns]}
    return _Entries(path, rows + 1, entries, np.r_[origins, destinations])


def omx_bytes(matrices: Mapping[str, Array], zones: Any) -> bytes:
    """A file of square matrices, with the lookup `zone`. Infinity marks a cell without a value."""
    import h5py

    with h5py.File(content := io.BytesIO(), "w") as file:
        file.attrs.update(OMX_VERSION=np.bytes_("0.2"), SHAPE=np.array([len(zones)] * 2, dtype=np.int32))
        for name, values in matrices.items():
            # A slash would make a group.
            matrix = file.create_dataset(
                f"data/{name.replace('/', '%2F')}", data=values, compression="gzip", compression_opts=1, shuffle=True
            )
            matrix.attrs["NA"] = np.inf
        file["lookup/zone"] = np.array([str(zone).encode() for zone in zones]) if zones.dtype == object else zones
    return content.getvalue()
