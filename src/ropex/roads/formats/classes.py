"""The classes of traffic: the user's description of them, and the links that each may use."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from ropex.errors import InputError, choice, number, some_of
from ropex.roads.formats.reading import Reading, Rows
from ropex.roads.formats.sheet import Sheet
from ropex.roads.model.network import TrafficClass

_KEYS = ("trips", "car_equivalent", "toll_factor", "distance_factor", "uses", "closed_links")
_CAR = {"car", "cars", "auto", "sov", "passenger", "c"}


@dataclass(frozen=True)
class Described:
    """One entry of the option `classes`."""

    trips: str | None = None
    car_equivalent: float | None = None
    toll_factor: float | None = None
    distance_factor: float | None = None
    uses: tuple[str, ...] = ()
    closed_links: tuple[object, ...] = ()


def described(classes: object) -> dict[str, Described]:
    if classes is not None and not isinstance(classes, Mapping):
        raise InputError("classes", f"must map each class's name to its {', '.join(_KEYS)}, got {classes!r}")
    found = {}
    for name, entry in (classes or {}).items():
        key = f"classes.{name}"
        if not str(name) or not isinstance(entry := entry or {}, Mapping):
            raise InputError(key, f"must be a name with some of {', '.join(_KEYS)}, got {entry!r}")
        given: dict[str, Any] = {choice(key, part, _KEYS): value for part, value in entry.items() if value is not None}
        for part, value in given.items():
            if part == "trips":
                given[part] = str(value)
            elif part in _KEYS[1:4]:
                given[part] = number(f"{key}.{part}", value, least=0, above=0 if part == "car_equivalent" else -1)
            else:
                items = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
                given[part] = tuple(map(str, items) if part == "uses" else items)
        found[str(name)] = Described(**given)
    return found


class Uses:
    """GMNS's use_definition.csv and use_group.csv, where there are any."""

    def __init__(self, files: Mapping[str, Path], reading: Reading) -> None:
        self._reading, self._groups, self._equivalents = reading, dict[str, set[str]](), dict[str, float]()
        if "usedefinition" in files:
            sheet = Sheet.read(files["usedefinition"], reading, ["use"])
            pairs = zip(sheet.texts("use"), sheet.numbers("pce").tolist(), strict=True)
            self._equivalents = {use.lower(): value for use, value in pairs if value > 0}
        if "usegroup" in files:
            sheet = Sheet.read(files["usegroup"], reading, ["usegroup", "uses"])
            pairs = zip(sheet.texts("usegroup"), sheet.texts("uses"), strict=True)
            self._groups = {group.lower(): _words(members) for group, members in pairs}

    def traffic_class(self, name: str, entry: Described) -> TrafficClass:
        equivalent = entry.car_equivalent or self._equivalents.get(name.lower())
        if equivalent is None and name and name.lower() not in _CAR:
            self._reading.warnings.append(f"A {name} counts as one car. State it as classes.{name}.car_equivalent.")
        return TrafficClass(name, equivalent or 1.0, entry.toll_factor, entry.distance_factor)

    def barred(self, links: Rows, name: str, entry: Described) -> Any:
        """A link that lists its uses bars every class that it does not list. Traffic without a class is cars."""
        barred = np.zeros(len(links.lines), dtype=bool)
        if "uses" in links.columns:
            barred = self._unlisted(links, name, entry)
        elif entry.uses:
            raise InputError(f"classes.{name}.uses", f"needs a column allowed_uses or modes in {links.path.name}")
        for link in entry.closed_links:
            barred |= named_links(f"classes.{name}.closed_links", link, links.columns, self._reading.names.numbers)
        if barred.any():
            self._reading.notes.append(f"{barred.sum():,} closed to {name or 'cars'}")
        return barred

    def _unlisted(self, links: Rows, name: str, entry: Described) -> Any:
        allowed, who = {text: self._expanded(text) for text in set(links["uses"])}, name or "cars"
        listed = set[str]().union(*allowed.values())
        own = _words(" ".join(entry.uses)) or {name if len(name) == 1 else name.lower() or "car"}
        own |= _CAR if {word.lower() for word in own} & _CAR and not entry.uses else set()
        if not own & listed and (letters := {word.swapcase() for word in own} & listed):
            other = ", ".join(sorted(letters))
            self._reading.warnings.append(f"No link allows {other.swapcase()}, so {other} is taken to mean {who}.")
            own |= letters
        barred = np.array([bool(allowed[text]) and not allowed[text] & {*own, "all"} for text in links["uses"]], bool)
        if barred.any() and name and not own & listed and not entry.uses:
            self._reading.warnings.append(
                f"No link lists {name}, which bars it from {barred.sum():,} of {len(barred):,} links. They list "
                f"{some_of(sorted(listed))}. Give the words that stand for it as classes.{name}.uses."
            )
        return barred

    def _expanded(self, text: str) -> set[str]:
        words = _words(text)
        while more := {member for word in words for member in self._groups.get(word.lower(), ())} - words:
            words |= more
        return words


def _words(text: str) -> set[str]:
    """Only single letters keep their case: among AequilibraE's modes, t and T are two."""
    return {word if len(word) == 1 else word.lower() for word in re.split(r"[\s,;|]+", text) if word}


def is_pair(link: object) -> TypeGuard[Sequence[Any]]:
    return isinstance(link, Sequence) and not isinstance(link, str) and len(link) == 2 and all(map(np.isscalar, link))


def named_links(key: str, link: object, columns: Mapping[str, Any], numbers: Mapping[str, int]) -> Any:
    """The links that a pair [from, to] or an id stands for. `numbers` are those of the nodes that have names."""
    if is_pair(link):
        tail, head = (numbers.get(str(node), node) for node in link)
        found, name = (columns["from"] == tail) & (columns["to"] == head), f"{link[0]} -> {link[1]}"
    elif "link_id" in columns and isinstance(link, str | int):
        found, name = columns["link_id"].astype(str) == str(link), f"with the id {link}"
    else:
        raise InputError(key, f"must be a list of pairs such as [[10, 15], [3, 4]], or of link ids, got {link!r} in it")
    if not np.any(found):
        raise InputError(key, f"there is no link {name}")
    return found
