"""Scan an MPS or QPS file. A line is a heading by its shape, and never by a name that it holds."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ropex.errors import InputError
from ropex.files.programs.transcript import COST, Transcript
from ropex.files.text import at

SENSES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True, "MIN": False, "MINIMIZE": False, "MINIMISE": False}
QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
# In the order in which they are read, wherever they stand. Names are declared in the first few.
DECLARING = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "LAZYCONS")
SECTIONS = (*DECLARING, "COLUMNS", "RHS", "RANGES", "BOUNDS", *QUADRATIC, "ENDATA")
UNSUPPORTED = {"QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ", "USERCUTS", "SCENARIOS"}
# The limits that each kind of bound sets. None stands for the line's value.
BOUNDS: dict[str, dict[str, float | None]] = {
    "LO": {"lower": None},
    "UP": {"upper": None},
    "FX": {"lower": None, "upper": None},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "FR": {"lower": -math.inf, "upper": math.inf},
}
WHOLE_BOUNDS = ("BV", "LI", "UI", "SC", "SI")
# The fields of the fixed format, in which names may hold spaces.
_FIXED = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})\s*")
_FIXED_WIDTH = 61
_FREE_ROW = -2  # an N row that is no objective, and so says nothing


def scan_mps(path: Path, lines: list[str]) -> Transcript:
    try:
        return _Scanner(path, fixed=False).scan(lines)
    except InputError as error:
        try:
            return _Scanner(path, fixed=True).scan(lines)
        except InputError:
            raise error from None


class _Section(NamedTuple):
    name: str
    line: int
    arguments: list[str]  # the other words of its heading
    data: list[tuple[int, str]]


def _sections(path: Path, lines: list[str]) -> Iterator[_Section]:
    """As they stand in the file. What comes before the first heading has no name."""
    section, rows = _Section("", 1, [], []), set[str]()
    for number, line in enumerate(lines, 1):
        if not (words := line.split()) or line[0] == "*":
            continue
        if section.name == "ENDATA":
            raise InputError(at(path, number), "comes after ENDATA, where it would not be read")
        if _is_heading(words, line[0].isspace(), section, rows):
            yield section
            section = _Section(words[0].upper(), number, words[1:], [])
        else:
            section.data.append((number, line))
            rows.update(words[1:2] if section.name == "ROWS" else ())
    yield section


def _is_heading(words: list[str], indented: bool, section: _Section, rows: set[str]) -> bool:
    """No line of data is a single word, but for the value of OBJSENSE or OBJNAME."""
    first = words[0].upper()
    if first not in SECTIONS and first not in UNSUPPORTED:
        return False
    if len(words) == 1:
        return section.name != "OBJNAME" or bool(section.arguments or section.data)
    if section.name in ("", *DECLARING):
        return True
    if len(words) > 2 or indented:
        return False
    if first == "OBJSENSE":
        return words[1].upper() in SENSES
    return (first[0] in "QC" or (first == "OBJNAME" and words[0] not in rows)) and words[1] in rows


class _Scanner:
    def __init__(self, path: Path, fixed: bool) -> None:
        self.out, self._fixed = Transcript(path, ".mps"), fixed
        self._section, self._line = "", 0
        self._seen: set[str] = set()  # the sections so far
        self._rows: dict[str, int] = {}
        self._objective: str | None = None  # the row that OBJNAME names, or else the first N row
        self._sense: bool | None = None
        self._sets: dict[str, str] = {}  # the name of each section's set of limits
        self._stated: dict[tuple[object, ...], int] = {}  # the line of each bound and product, to find repeats
        self._given: dict[str, int] = {}  # the same for the rows of this column, or of RHS or RANGES
        self._whole = False  # between the markers of integer columns
        self._column = ""
        self._kinds: dict[int, str] = {}  # E, L or G, for each row that is no objective
        self._sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}

    def scan(self, lines: list[str]) -> Transcript:
        if not any(line.strip().upper() == "ENDATA" for line in reversed(lines)):
            raise self.out.error(len(lines), "is cut off, or is no MPS file: it has no ENDATA")
        order = {name: place for place, name in enumerate(("", *SECTIONS))}
        for section in sorted(_sections(self.out.path, lines), key=lambda one: order.get(one.name, order["RHS"])):
            self._line = section.line
            self._begin(section.name, section.arguments)
            for self._line, line in section.data:
                words = line.split()
                self._read(self._fields(line) if self._fixed and len(words) > 1 else words)
            if section.name in QUADRATIC:
                self._write_products()
        sides, ranges = self._sides["RHS"], self._sides["RANGES"]
        self.out.limits = {
            row: _limits(kind, sides.get(row, 0.0), ranges.get(row)) for row, kind in self._kinds.items()
        }
        # PuLP states the sense in a comment.
        self.out.maximises = lines[0].upper().startswith("*SENSE:MAX") if self._sense is None else self._sense
        head = "NAME", "OBJSENSE", " MAX" if self.out.maximises else " MIN", "ROWS", " N cost"
        self.out.text[:0] = [(1, line) for line in head]
        return self.out.finished()

    def _error(self, reason: str) -> InputError:
        return self.out.error(self._line, reason)

    def _write(self, text: str) -> None:
        self.out.text.append((self._line, text))

    def _fields(self, line: str) -> list[str]:
        if not (found := _FIXED.fullmatch(line.ljust(_FIXED_WIDTH))):
            raise self._error("is not in the fixed format")
        return [word for part in found.groups() if (word := part.strip())]

    def _begin(self, section: str, rest: list[str]) -> None:
        if section in UNSUPPORTED or (section == "QSECTION" and rest and self._rows.get(rest[0]) != COST):
            raise self._error(
                f"has the section {section}. ropex takes linear constraints and continuous variables only"
            )
        if section in self._seen - {"LAZYCONS"} or (section in QUADRATIC and self._seen.intersection(QUADRATIC)):
            raise self._error(f"has a second section like {section}")
        if section == "COLUMNS" and self._objective is not None and self._rows.get(self._objective) != COST:
            raise self._error(f"OBJNAME names {self._objective}, which is no N row of a single objective")
        self._section, self._given = section, {}
        self._seen.add(section)
        if section in ("OBJSENSE", "OBJNAME") and rest:
            self._read([" ".join(rest)])
        elif section not in ("", *DECLARING):
            self._write("QUADOBJ" if section in QUADRATIC else section)

    def _read(self, words: list[str]) -> None:
        section = self._section
        if section == "COLUMNS":
            self._read_column(words)
        elif section in ("ROWS", "LAZYCONS"):
            self._read_row(words)
        elif section in ("RHS", "RANGES"):
            self._read_limits(words)
        elif section == "BOUNDS":
            self._read_bound(words)
        elif section in QUADRATIC:
            self._read_products(words)
        elif section == "OBJSENSE" and self._sense is None and " ".join(words).upper() in SENSES:
            self._sense = SENSES[words[0].upper()]
        elif section == "OBJNAME" and self._objective is None and len(words) == 1:
            self._objective = words[0]
        else:
            raise self._error(f"has {' '.join(words)}, which is no heading, and no data of {section or 'any section'}")

    def _read_row(self, words: list[str]) -> None:
        kind = words[0].upper()
        if kind not in ("N", "E", "L", "G") or len(words) not in (2, 6 if kind == "N" else 2):
            raise self._error("must hold N, E, L or G, and a row's name")
        if (name := words[1]) in self._rows:
            raise self._error(f"names the row {name} a second time")
        if len(words) == 6:
            priority, weight, absolute, relative = (self.out.number(self._line, word) for word in words[2:])
            row, kind = self.out.add_objective(self._line, name, priority, weight, (absolute, relative)), "G"
        elif kind == "N":
            self._objective = name if self._objective is None else self._objective
            row = COST if name == self._objective else _FREE_ROW
        else:
            self._kinds[row := self.out.add_row(name)] = kind
        if self.out.objectives and self._objective is not None:
            raise self._error("mixes objectives that have a priority with one that has none")
        self._rows[name] = row
        if row >= 0:
            self._write(f" {kind} r{row}")

    def _pairs(self, words: list[str]) -> list[tuple[int, float]]:
        """Of a row and its value, without those of free rows."""
        pairs = []
        for i in range(0, len(words), 2):
            if (row := self._rows.get(name := words[i])) is None:
                if i and name[0] == "$":  # A comment
                    break
                raise self._error(f"names the row {name}, which ROWS does not have")
            if i + 1 == len(words):
                raise self._error(f"is cut off: the row {name} has no value")
            if name in self._given:
                raise self._error(f"repeats the entry of line {self._given[name]}")
            self._given[name], value = self._line, self.out.number(self._line, words[i + 1])
            if row != _FREE_ROW:
                pairs.append((row, value))
        if not words:
            raise self._error(f"is no heading, and lacks a row and its value for {self._section}")
        return pairs

    def _note_once(self, *entry: object, advice: str) -> None:
        if (key := (self._section, *entry)) in self._stated:
            raise self._error(f"repeats the entry of line {self._stated[key]}{advice}")
        self._stated[key] = self._line

    def _read_column(self, words: list[str]) -> None:
        name, columns = words[0], self.out.columns
        if len(words) == 3 and words[1].upper() == "'MARKER'" and words[2].upper() in ("'INTORG'", "'INTEND'"):
            self._whole = words[2].upper() == "'INTORG'"
            return
        if name != self._column:
            if name in columns:
                raise self._error(f"takes up the column {name} again, after others")
            self._column, self._given, columns[name] = name, {}, len(columns)
        column = columns[name]
        if self._whole:
            self.out.whole.setdefault(name, self._line)
        pairs = self._pairs(words[1:])
        for row, value in pairs:
            self.out.add_entry(self._line, row, column, value)
            self._write(f" x{column} cost {value!r}" if row == COST else f" x{column} r{row} {value!r}")
        if not pairs and not self.out.text[-1][1].startswith(f" x{column} "):  # It must still be declared.
            self._write(f" x{column} cost 0")

    def _name_set(self, label: str) -> None:
        """Several sets of limits are meant as alternatives, and not to be merged."""
        if (first := self._sets.setdefault(self._section, label)) != label:
            raise self._error(f"starts a second {self._section} set, {label}, after {first}. Keep one")

    def _read_limits(self, words: list[str]) -> None:
        if len(words) % 2:
            self._name_set(words[0])
        objectives = {COST, *(objective.row for objective in self.out.objectives)}
        for row, value in self._pairs(words[len(words) % 2 :]):
            if row in objectives and self._section == "RANGES":
                raise self._error("gives an objective a range")
            if row in objectives:
                self.out.constants[row] = -value
            else:
                self._sides[self._section][row] = value
            self._write(f" set {'cost' if row == COST else f'r{row}'} {value!r}")

    def _known_column(self, name: str) -> int:
        if name not in self.out.columns:
            raise self._error(f"names the column {name}, which COLUMNS does not have")
        return self.out.columns[name]

    def _read_bound(self, words: list[str]) -> None:
        kind, rest = words[0].upper(), words[1:]
        needs_value = None in BOUNDS.get(kind, {}).values()
        if (kind not in BOUNDS and kind not in WHOLE_BOUNDS) or not 1 + needs_value <= len(rest) <= 3:
            raise self._error(f"must hold one of {', '.join(BOUNDS)}, a set's name, a column and its value")
        if len(rest) == 3 or (len(rest) == 2 and not needs_value and rest[1] in self.out.columns):
            self._name_set(rest.pop(0))
        column = self._known_column(rest[0])
        value = self.out.number(self._line, rest[1]) if len(rest) > 1 else 0.0
        if kind in WHOLE_BOUNDS:
            self.out.whole.setdefault(rest[0], self._line)
            return
        for side, limit in BOUNDS[kind].items():
            self._note_once(side, column, advice=f", the {side} bound of {rest[0]}")
            self.out.bounds[side, column] = value if limit is None else limit, self._line
        self._write(f" {kind} set x{column}" + f" {value!r}" * needs_value)

    def _read_products(self, words: list[str]) -> None:
        if len(words) not in (3, 5):
            raise self._error("must hold two columns and a value")
        if self.out.objectives:
            raise self._error("has a quadratic term, which objectives with priorities cannot have")
        first = self._known_column(words[0])
        for name, word in zip(words[1::2], words[2::2], strict=True):
            second, value = self._known_column(name), self.out.number(self._line, word)
            pair = (first, second) if self._section == "QMATRIX" else sorted((first, second))
            self._note_once(*pair, advice=". QUADOBJ and QSECTION take one triangle, and QMATRIX takes both")
            self.out.add_product(first, second, value / 2 if self._section == "QMATRIX" and first != second else value)

    def _write_products(self) -> None:
        """As one triangle, since versions of HiGHS differ on a QMATRIX that is not symmetric."""
        for (first, second), value in sorted(self.out.products.items()):
            lines = [self._stated.get(("QMATRIX", *pair)) for pair in ((first, second), (second, first))]
            if value and lines.count(None) == 1:
                reason = "has no mirror image. QMATRIX takes both triangles, and QUADOBJ one"
                raise self.out.error(lines[0] or lines[1] or 0, reason)
            self._write(f" x{first} x{second} {value!r}")


def _limits(kind: str, side: float, width: float | None) -> tuple[float, float]:
    """A range reaches away from the right side, and for an equation in the direction of its sign."""
    if kind == "E":
        return side + min(width or 0.0, 0.0), side + max(width or 0.0, 0.0)
    width = math.inf if width is None else abs(width)
    if kind == "L":
        return -math.inf if width == math.inf else side - width, side
    return side, math.inf if width == math.inf else side + width
