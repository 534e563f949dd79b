"""CSV files as spreadsheets save them: the delimiter, the cells, and how numbers are written."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ropex.errors import InputError, choice
from ropex.files.text import SIZE_LIMIT, at, plain_number, read_lines

_NUMERIC = re.compile(r"[+-]?(?:(?:\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)(?:[ed][+-]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_GROUPS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)['’ \u00a0\u202f](?=\d{3}(?!\d))")
_FAILED = r"#(?:N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!|NV|WERT!|#+(?=[,;\t]|$))"
_COMMENT = re.compile(rf"\s*(?:~|(?!{_FAILED})#)")
_SPOILT = re.compile(rf"{_FAILED}|n/?a|null|none|missing|[-?]+|.*\d[.,]\d+\D{{0,3}}", re.IGNORECASE)
# Digits amid signs or lone letters, as in 50%, $5, (1), 1/2 or 1+2i. Dates and quarters do head columns.
_ADORNED = re.compile(r"(?!\d+([-/.])\d+\1\d+|\d{4}[-/ ]?[QHM]?\d\d?$)[\W_]*\d(?!.*[^\W\d_]{2}).*")
_WORD = re.compile(r"[+-]?\d+(,\d+)?(e[+-]?\d+)?", re.IGNORECASE)
SNIFFED = 20_000  # characters
_OTHER = {".": ",", ",": "."}


class EmptyTable(InputError):
    """A file without a row."""


class Row(NamedTuple):
    line: int
    cells: list[str]


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def looks_spoilt(cell: str) -> bool:
    """Whether a cell that is no number stands where one was meant, and so must not pass for a heading."""
    return bool(_SPOILT.fullmatch(cell) or (_ADORNED.fullmatch(cell) and not looks_numeric(cell)))


class Table:
    """The rows that hold something, without comments, trailing empty cells and leading empty columns."""

    def __init__(
        self, path: Path, decimal: str | None = None, delimiter: str | None = None, most_rows: int = 10**8
    ) -> None:
        self.path = path
        self.decimal = None if decimal is None else choice("decimal", decimal, ".,")
        lines, self.comments = list[tuple[int, str]](), list[tuple[int, str]]()
        for number, line in enumerate(read_lines(path), 1):
            if line.strip():
                (self.comments if _COMMENT.match(line) else lines).append((number, line))
        self.widths: dict[int, int] = {}  # of the lines that end in empty cells, with those
        if len(lines) > most_rows + 30:
            raise InputError(str(path), f"has {len(lines):,} rows, and the limit is {most_rows:,}")
        if lines and (hint := re.fullmatch(r'"?sep=(.)"?[;, ]*', lines[0][1].strip(" "))):
            delimiter, lines = delimiter or hint[1], lines[1:]
        self.delimiter = delimiter or _delimiter([line for _, line in lines[:200]])
        self.rows = list(self._split(lines))
        if not self.rows:
            raise EmptyTable(str(path), "holds no data")
        data = [row.cells for row in self.rows if any(map(looks_numeric, row.cells))]
        margin = min((next(i for i, cell in enumerate(cells) if cell) for cells in data), default=0)
        self.rows = [Row(line, cells[margin:]) for line, cells in self.rows if cells[margin:]]
        self.widths = {line: width - margin for line, width in self.widths.items()}

    def _split(self, lines: list[tuple[int, str]]) -> Iterable[Row]:
        texts = (" ".join(line.split()) if self.delimiter == " " else line + "\n" for _, line in lines)
        csv.field_size_limit(SIZE_LIMIT)  # A zone's outline is one cell.
        reader = csv.reader(texts, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for record in reader:
                cells = [cell.strip() for cell in record]
                if cells and not cells[-1]:
                    self.widths[lines[reader.line_num - 1][0]] = len(cells)
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(lines[reader.line_num - 1][0], cells)
        except csv.Error as error:
            raise InputError(at(self.path, lines[reader.line_num - 1][0]), f"is not valid CSV: {error}") from None

    def settle_decimal(self, cells: Iterable[tuple[int, str]]) -> None:
        """Find the decimal mark from the cells that must be numbers, or refuse if it could be either."""
        if self.decimal is not None:
            return
        doubtful: dict[str, tuple[int, str]] = {}
        for line, cell in cells:
            marks = [mark for mark in ".," if mark in cell]
            if not marks or not looks_numeric(cell):
                continue
            last = max(marks, key=cell.rfind)
            if len(marks) == 1 and cell.count(last) == 1 and _GROUPS[last].fullmatch(cell):
                doubtful.setdefault(last, (line, cell))
            else:
                self.decimal = last if cell.count(last) == 1 else _OTHER[last]
                return
        self.decimal = "," if self.delimiter == ";" else "."
        if unusual := doubtful.get(_OTHER[self.decimal]):
            reason = f"{unusual[1]!r} may have a decimal mark or a thousands separator"
            raise InputError(at(self.path, unusual[0]), f"{reason}. Set decimal to '.' or ','")

    def number(self, line: int, cell: str, what: str) -> float:
        mark = self.decimal or "."
        group = _OTHER[mark]
        try:
            if group not in cell and mark == "." and cell.isascii() and " " not in cell and "'" not in cell:
                return plain_number(cell)
            whole, point, fraction = _SPACED.sub("", cell).partition(mark)
            if group in fraction or (group in whole and not _GROUPS[group].fullmatch(whole)):
                raise InputError(at(self.path, line), f"{what} is {cell!r}, but the decimal mark here is {mark!r}")
            return plain_number(whole.replace(group, "") + point.replace(mark, ".") + fraction)
        except InputError:
            raise
        except ValueError:
            found = f"{cell[:40]!r}, which is not a number" if cell else "empty"
            raise InputError(at(self.path, line), f"{what} is {found}") from None


def _delimiter(lines: list[str]) -> str:
    """Judged from the header on, since a title may hold any punctuation."""
    from clevercsv import Detector  # It is slow to load, and programs and TNTP files do without.

    bare = [re.sub(" +", " ", re.sub(r'"[^"]*"', "0", line)).strip(" ") for line in lines]
    first = next((i for i, line in enumerate(bare) if any(map(looks_numeric, re.split(r"[\t;|,]", line)))), 0)
    header = [line for line in bare[max(first - 1, 0) : first] if ", " not in line]
    sample = "\n".join(header + bare[first:])[:SNIFFED]
    words = [line.split(" ") for line in bare[first:] if not _SPACED.search(line)]
    has_decimal_commas = any(len(row) > 1 for row in words) and all(_WORD.fullmatch(w) for row in words for w in row)
    is_spaced = re.search(r"\d [-+.\d]", sample) is not None
    dialect = Detector().detect(sample, delimiters=list("\t;|" + "," * (not has_decimal_commas) + " " * is_spaced))
    return (dialect and dialect.delimiter) or ","
