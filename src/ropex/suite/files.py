"""Writing files so that each is whole or absent."""

import codecs
import contextlib
import csv
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from boltons.fileutils import atomic_save
from filelock import FileLock, Timeout

from ropex.errors import RopexError


class StorageError(RopexError):
    """A file could not be written."""

    def __init__(self, path: object, error: OSError) -> None:
        reason = error.strerror or error
        super().__init__(
            f"cannot write {path}: {reason}. Free some space, or set another hydra.run.dir or hydra.sweep.dir"
        )


@contextlib.contextmanager
def replacing(path: Path, binary: bool = False) -> Iterator[Any]:
    """A file that takes the place of `path` once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.ropex.tmp")
    try:
        with atomic_save(str(path), part_file=draft.name, overwrite_part=True) as file:
            yield file if binary else codecs.getwriter("utf-8")(file)
    except OSError as error:
        with contextlib.suppress(OSError):  # boltons leaves it if the disk fills up at the very end.
            draft.unlink()
        raise StorageError(path, error) from None


@contextlib.contextmanager
def exclusively(lock_file: Path, patience: float) -> Iterator[None]:
    """Keep other ropex processes out of the lock's folder."""
    lock = FileLock(lock_file)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        raise RopexError(f"{lock_file.parent} is in use by another ropex process") from None
    except OSError as error:
        raise StorageError(lock_file.parent, error) from None
    try:
        yield
    finally:
        lock.release()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def write_yaml(path: Path, content: Mapping[str, object]) -> None:
    write_text(path, yaml.dump(content, Dumper=_Dumper, allow_unicode=True, sort_keys=False))


class _Dumper(yaml.SafeDumper):
    """Quotes a text such as 1e5, which is no number to YAML but is one to Hydra."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?[\d_.]+[eE][-+]?\d+$"), list("-+.0123456789")
)


def write_json(path: Path, content: Mapping[str, object]) -> None:
    """One line for each key: readable, and much faster than indenting long vectors."""
    with replacing(path) as file:
        for index, (key, value) in enumerate(content.items()):
            text = json.dumps(value, allow_nan=False, default=lambda array: array.tolist())
            file.write(f"{',' if index else '{'}\n  {json.dumps(key)}: {text}")
        file.write("\n}\n")


def read_yaml(path: Path) -> Any:
    return yaml.load(path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def read_json(path: Path) -> dict[str, Any] | None:
    """The content, or None if the file is absent or damaged."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) else None


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if value != value else int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@"):
        try:
            float(value)
        except ValueError:
            return "'" + value  # A spreadsheet would run it as a formula.
    return value


def _cells(column: Iterable[object]) -> Iterable[object]:
    values = column.tolist() if hasattr(column, "tolist") else column
    # Most cells are fractions, which need no second look.
    return [value if type(value) is float and value % 1 > 0 else _cell(value) for value in values]


def write_table(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    """CSV with floats in full. An absent value is an empty cell."""
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        rows = zip(*map(_cells, columns.values()), strict=True)
        while some := list(itertools.islice(rows, 4096)):
            # The csv module is slow on long texts, such as a region's routes, and few texts need its quotes.
            lines = [",".join(["" if cell is None else str(cell) for cell in row]) for row in some]
            text = "\n".join(lines) + "\n"
            is_plain = all(lines) and '"' not in text and "\r" not in text
            if is_plain and text.count(",") + text.count("\n") == len(some) * len(columns):
                file.write(text)
            else:
                writer.writerows(some)


def write_rows(path: Path, rows: Sequence[Mapping[str, object]], header: Sequence[str] = ()) -> None:
    """The same from rows, which need not all have the same keys."""
    path.parent.mkdir(parents=True, exist_ok=True)
    keys = dict.fromkeys([*header, *(key for row in rows for key in row)])
    write_table(path, {key: [row.get(key) for row in rows] for key in keys})
