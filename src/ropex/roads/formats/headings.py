"""The columns of a TNTP file of links. Headings count only if there is one for each value, so that none can shift."""

import re
from collections.abc import Sequence
from pathlib import Path

from ropex.errors import InputError
from ropex.roads.formats.link_table import HEADINGS
from ropex.roads.formats.reading import Reading, plain

FIELDS = ("from", "to", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "type")
ESSENTIAL = FIELDS[:7]
HARMLESS = re.compile(r"\w*speed\w*|\w*type|lanes|name|\w*id|")
_KNOWN = {word: name for name, words in HEADINGS.items() for word in words.split()}
_KNOWN |= {"b": "b", "time": "free_flow_time", "traveltime": "free_flow_time", "linktype": "type", "type": "type"}
_KNOWN |= dict.fromkeys(("speed", "speedlimit", "freespeed", "freeflowspeed"), "speed")
_PHRASES = {*_KNOWN, "criticalspeed", "linkid"}
_LONGEST_PHRASE = 4
_CURE = "Give each column one heading, with tabs or commas between them"


class Headings:
    """One line, in each way that it can be cut: at tabs, at commas, at wide gaps, or into words and phrases."""

    def __init__(self, line: str) -> None:
        text = re.sub(r"<.*>|\(.*?\)|\[.*?\]|[~#]|;\s*$", " ", line.lower()).lstrip()
        cuts = [[plain(cell) for cell in re.split(mark, text)] for mark in (r"\t", r"[,;|]", r"\s{2,}|\t")]
        self._words = [word for word in map(plain, re.split(r"[\s,;|]+", text)) if word]
        self._marked = [_named([cell for cell in cut if cell]) for cut in cuts]
        if re.search(r"\S *\t *\t;\s*$", line):  # The last column has its cell, and no heading in it.
            self._marked.append([*self._marked[0], ""])
        self._spaced = _named(_phrases(self._words))
        self.fields = set(self._spaced) & set(FIELDS)

    @classmethod
    def above(cls, lines: Sequence[str], count: int) -> "Headings | None":
        """The last line that names the ends and more, or else one that names many columns, or has a word for each."""
        found = [cls(line) for line in reversed(lines) if line.strip()]
        named = [
            one for one in found if 2 * len(one.fields) >= min(len(one._spaced), len(FIELDS)) and len(one.fields) > 3
        ]
        with_ends = [
            one
            for one in found
            if len(one.fields) > 2 and {"from", "to"} <= set(one._spaced[:3]) | (one.fields if one in named else set())
        ]
        foreign = [
            one for one in found[:1] if len(one._words) == count and not any(word.isdigit() for word in one._words)
        ]
        return next(iter(with_ends or named or foreign), None)

    def matching(self, count: int) -> list[str] | None:
        """The names, if there is one for each of so many values."""
        whole = (names for names in self._marked if self.fields <= set(names) or len(self.fields & set(names)) > 3)
        if names := next((names for names in whole if len(names) == count), None):
            return names
        # An unknown word amid the others could be part of a heading, which would make up for one that is missing.
        last = max((place for place, name in enumerate(self._spaced) if name in (*ESSENTIAL, "toll")), default=0)
        strays = [
            name
            for name, usual in zip(self._spaced[:last], FIELDS, strict=False)
            if _is_unknown(name) and usual in self.fields
        ]
        is_doubtful = strays and (count == len(FIELDS) or len(self._spaced) < len(self._words))
        return self._spaced if len(self._spaced) == count and not is_doubtful else None

    def fit_usual_places(self) -> bool:
        """Whether nothing that is understood of them speaks against the usual order."""
        names = [name for name in self._spaced if not _is_unknown(name)][: len(FIELDS)]
        return len(names) < 3 or names == list(FIELDS[: len(names)])


def _phrases(words: list[str]) -> list[str]:
    joined, at = [], 0
    while at < len(words):
        length = next(n for n in range(_LONGEST_PHRASE, 0, -1) if n == 1 or "".join(words[at : at + n]) in _PHRASES)
        joined.append("".join(words[at : at + length]))
        at += length
    return joined


def _named(cells: list[str]) -> list[str]:
    names = [_KNOWN.get(cell, cell) for cell in cells]
    return ["from", "to", *names[2:]] if cells[:2] == ["a", "b"] else names


def _is_unknown(name: str) -> bool:
    return name not in (*FIELDS, "preload") and not HARMLESS.fullmatch(name)


def column_names(path: Path, headings: Headings | None, count: int, reading: Reading) -> list[str] | None:
    """For rows of `count` values, or None for the usual places. An unknown name in a usual place stands for that."""
    if headings is None:
        return None
    names = headings.matching(count) if len(headings.fields) > 2 else None
    if names is None or any(names.count(name) > 1 for name in (*ESSENTIAL, "toll", "preload")):
        mismatch = f"headings cannot be matched one to one with the {count} values of a link"
        if count < len(ESSENTIAL) or not headings.fit_usual_places():
            raise InputError(str(path), f"its {mismatch}. {_CURE}")
        reading.warnings.append(f"{path.name}: the {mismatch}, so the usual places count: {', '.join(FIELDS[:count])}.")
        return None
    for place, (name, usual) in enumerate(zip(names, ESSENTIAL, strict=False)):
        if usual not in names and _is_unknown(name):
            names[place] = usual
            reading.warnings.append(f"{path.name}: the column {name} is taken as {usual}.")
    if not {"from", "to", "capacity", "free_flow_time"} <= set(names):
        raise InputError(str(path), f"needs two nodes, a capacity and a free-flow time, and has: {', '.join(names)}")
    return names
