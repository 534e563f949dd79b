"""A CSV table with a header, which knows the columns that nobody asked for."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ropex.errors import InputError
from ropex.files.table import EmptyTable, Table, looks_numeric
from ropex.files.text import at
from ropex.roads.formats.names import BLANKS
from ropex.roads.formats.reading import Reading, Rows, plain
from ropex.runtime.arrays import Array

_HEADER_WITHIN = 30  # rows
_MISSING = ("nan", "null", "na")  # as GMNS, databases and R write it
_TRUE, _FALSE = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0")


def header_of(table: Table, required: Sequence[str]) -> int | None:
    """The place of the first row that has these columns."""
    for index, (_, cells) in enumerate(table.rows[:_HEADER_WITHIN]):
        if all(set(map(plain, cells)) & set(names.split()) for names in required):
            return index
    return None


class Sheet:
    """A column is asked for by its synonyms, in one text with spaces between them."""

    def __init__(self, table: Table, header: int, reading: Reading) -> None:
        self._table, self._reading, self.path = table, reading, table.path
        (self._line, self.headings), self._rows = table.rows[header], table.rows[header + 1 :]
        self._names = ["" if reading.ignores(heading) else plain(heading) for heading in self.headings]
        self._asked, self._peeked = set[int](), set[int]()
        self.lines = np.array([line for line, _ in self._rows], dtype=np.int64)
        for line, cells in self._rows:
            if len(cells) > len(self.headings):
                reason = f"has {len(cells)} cells under {len(self.headings)} headings. Is a comma in a number?"
                raise InputError(at(self.path, line), reason)
        self._widths = np.array([table.widths.get(line, len(cells)) for line, cells in self._rows], dtype=np.int64)
        reading.used.add(self.path)
        if self._whole_comment:
            reading.warnings.append(f"{self._whole_comment}, and is left out.")

    @property
    def _whole_comment(self) -> str:
        """Where the first whole row behind # is, if there is one."""
        table = self._table
        for line, text in table.comments:
            if line > self._line and text.count(table.delimiter) >= len(self.headings) - 1 and table.delimiter != " ":
                return f"{self.path.name}, line {line} starts with {text.lstrip()[0]}"
        return ""

    @classmethod
    def find(cls, path: Path, reading: Reading, required: Sequence[str], most_rows: int = 10**8) -> "Sheet | Table":
        """The table as it is, if no row has these columns."""
        table = Table(path, reading.decimal, most_rows=most_rows)
        return table if (header := header_of(table, required)) is None else cls(table, header, reading)

    @classmethod
    def if_any(cls, path: Path, reading: Reading, required: Sequence[str]) -> "Sheet | None":
        """For a file that a network can do without, which may be empty."""
        with contextlib.suppress(EmptyTable):
            return found if isinstance(found := cls.find(path, reading, required), Sheet) else None
        return None

    @classmethod
    def read(cls, path: Path, reading: Reading, required: Sequence[str], most_rows: int = 10**8) -> "Sheet":
        if not isinstance(found := cls.find(path, reading, required, most_rows), Sheet):
            names = ", ".join(names.split()[0] for names in required)
            raise InputError(str(path), f"needs a header row with the columns {names}")
        return found

    def has(self, names: str) -> bool:
        return bool(set(names.split()) & set(self._names))

    def place(self, names: str) -> int | None:
        """Of several such columns, those that are empty or repeat another do not count."""
        found = [index for index, name in enumerate(self._names) if name in names.split()]
        self._asked.update(found)
        if len(found) > 1:
            distinct = {tuple(self._cells(index)): index for index in reversed(found)}
            found = sorted(index for cells, index in distinct.items() if any(cells)) or found[:1]
        if len(found) > 1:
            reason = f"more than one column could be {names.split()[0]}: {[self.headings[i] for i in found]}"
            raise InputError(at(self.path, self._line), reason)
        return found[0] if found else None

    def heading(self, names: str) -> str:
        return "" if (place := self.place(names)) is None else self.headings[place]

    def texts(self, names: str) -> list[str]:
        """Blank where a value is missing, or there is no such column."""
        if (place := self.place(names)) is None:
            return [""] * len(self._rows)
        return ["" if cell.lower() in _MISSING else cell for cell in self._cells(place)]

    def _cells(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self._rows]

    def numbers(self, names: str) -> Array:
        """NaN where a cell is blank, or there is no such column."""
        if (place := self.place(names)) is None:
            return np.full(len(self._rows), np.nan)
        return self._numbers(place)

    def _numbers(self, place: int) -> Array:
        table, cells = self._table, self._cells(place)
        if table.decimal is None:
            table.settle_decimal((line, cell) for line, row in self._rows for cell in row)
        if table.decimal == "." and "_" not in "".join(cells):
            with contextlib.suppress(ValueError):
                return np.array([float(cell or "nan") for cell in cells])
        pairs, what = zip(self.lines.tolist(), cells, strict=True), self.headings[place]
        return np.array([np.nan if cell.lower() in BLANKS else table.number(line, cell, what) for line, cell in pairs])

    def ids(self, names: str, any_name: bool = False) -> Array:
        """The numbers of nodes or zones. Where the network has names, `any_name` lets an unknown one pass."""
        if not self._reading.names.numbers:
            return self.numbers(names)
        cells, what = self.texts(names), self.heading(names)
        if any_name:
            self._reading.names.add(c for c in set(cells) if c.lower() not in BLANKS and not looks_numeric(c))
        return np.array([self.one_id(line, cell, what) for line, cell in zip(self.lines.tolist(), cells, strict=True)])

    def one_id(self, line: int, cell: str, what: str) -> float:
        if cell in self._reading.names.numbers:
            return float(self._reading.names.numbers[cell])
        return np.nan if cell.lower() in BLANKS else self._table.number(line, cell, what)

    def peek(self, names: str) -> tuple[Array, str]:
        """The numbers and the heading of a column that only serves a check, and so must not stop the reading."""
        for place in (place for place, name in enumerate(self._names) if name in names.split()):
            self._peeked.add(place)
            with contextlib.suppress(InputError):
                return self._numbers(place), self.headings[place]
            values = np.full(len(self._rows), np.nan)
            for row, cell in enumerate(self._cells(place)):
                with contextlib.suppress(InputError):
                    values[row] = self._table.number(0, cell, "")
            return values, self.headings[place]
        return np.full(len(self._rows), np.nan), ""

    def flags(self, names: str, blank: bool) -> Any:
        texts = np.array([text.lower() for text in self.texts(names)], dtype=object)
        odd = [text not in (*_TRUE, *_FALSE, *BLANKS) for text in texts]
        self.rows({}).refuse(odd, f"{self.heading(names)} must be true or false, got {{}}", texts)
        return np.array([blank if text in BLANKS else text in _TRUE for text in texts], dtype=bool)

    def rows(self, columns: dict[str, Any]) -> Rows:
        return Rows(self.path, self.lines, columns)

    def finish(self, harmless: Iterable[str] = (), weighty: str = "") -> list[str]:
        """Refuse a row that ends too soon, and name the unread columns that hold something. Returns all the unread.

        Those that match `weighty` are known to change the flows. No format gives the others a meaning.
        """
        if weighty and (found := self._whole_comment) and not all(map(looks_numeric, self._cells(0))):
            self._reading.object_to("comments", f"{found}, so it is a comment, or a name that needs quotes")
        last = max(self._asked, default=0)
        for row in np.flatnonzero(self._widths <= last)[:1]:
            missing = ", ".join(self._names[place] for place in sorted(self._asked) if place >= self._widths[row])
            raise InputError(at(self.path, self.lines[row]), f"is cut off: it has no {missing}")
        if (short := self._widths < len(self.headings)).any():
            if short.all():
                reason = f"has {len(self.headings)} headings, and no row has more than {self._widths.max()} cells"
                raise InputError(at(self.path, self._line), f"{reason}. Remove the heading that has no column")
            self._reading.warnings.append(
                f"{self.rows({}).mention(short)}: cells are missing. They are taken to be the last."
            )
        pattern = re.compile("|".join([*harmless, ""]))
        unread = [
            place
            for place in range(len(self.headings))
            if place not in self._asked | self._peeked and self.headings[place]
        ]
        telling = [
            self.headings[place]
            for place in unread
            if not (self._names[place] and pattern.fullmatch(self._names[place]))
            and any(
                not re.fullmatch(r"0?[.,]?0*|nan?|null|none|false", cell.lower()) for cell in set(self._cells(place))
            )
        ]
        self._reading.name_unread(self.path, telling, weighty)
        return [self.headings[place] for place in unread]
