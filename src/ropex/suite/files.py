"""Writing files so that each is whole or absent."""

import contextlib
import csv
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from ropex.errors import RopexError


class StorageError(RopexError):
    """A file could not be written."""

    def __init__(self, path: object, error: OSError) -> None:
        reason = error.strerror or error
        super().__init__(
            f"cannot write {path}: {reason}. Free some space, or set another hydra.run.dir or hydra.sweep.dir"
        )


@contextlib.contextmanager
def replacing(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        with draft.open("wb") if binary else draft.open("w", encoding="utf-8", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise StorageError(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """One line for each key: readable, and much faster than indenting long vectors."""
    with replacing(path) as file:
        for index, (key, value) in enumerate(content.items()):
            text = json.dumps(value, allow_nan=False, default=lambda array: array.tolist())
            file.write(f"{',' if index else '{'}\n  {json.dumps(key)}: {text}")
        file.write("\n}\n")


def read_json(path: Path) -> dict[str, Any] | None:
    """The content, or None if the file is absent or damaged."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) else None


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if value != value else int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@"):
        try:
            float(value)
        except ValueError:
            return "'" + value  # A spreadsheet would run it as a formula.
    return value


def write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """CSV with floats in full. An absent value is an empty cell."""
    values = [column.tolist() if hasattr(column, "tolist") else column for column in columns.values()]
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows(map(_cell, row) for row in zip(*values, strict=True))
