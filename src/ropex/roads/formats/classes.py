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
CAR = {"car", "cars", "auto", "sov", "passenger", "drive", "c"}
VEHICLES = re.compile(r"(car|auto|sov|drive|truck|trk|[hl]gv|bus(es)?|van|hov\d*|taxi|freight|bike|bicycle|walk|ped)s?")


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
        self._reading, self._groups, self._equivalents = reading, dict[str, str](), dict[str, float]()
        if "usedefinition" in files:
            sheet = Sheet.read(files["usedefinition"], reading, ["use"])
            pairs = zip(sheet.texts("use"), sheet.numbers("pce").tolist(), strict=True)
            self._equivalents = {use.lower(): value for use, value in pairs}
        if "usegroup" in files:
            sheet = Sheet.read(files["usegroup"], reading, ["usegroup", "uses"])
            pairs = zip(sheet.texts("usegroup"), sheet.texts("uses"), strict=True)
            self._groups = {group.lower(): members for group, members in pairs}

    def traffic_class(self, name: str, entry: Described) -> TrafficClass:
        defined = self._equivalents.get(name.lower(), 0.0)
        equivalent = entry.car_equivalent or (defined if defined > 0 else None)
        if equivalent is None and name and name.lower() not in CAR:
            self._reading.warnings.append(f"A {name} counts as one car. State it as classes.{name}.car_equivalent.")
        return TrafficClass(name, equivalent or 1.0, entry.toll_factor, entry.distance_factor)

    def barred(self, links: Rows, name: str, entry: Described) -> Any:
        """A link that lists its uses bars every class that it does not list. Traffic without a class is cars."""
        barred = np.zeros(len(links.lines), dtype=bool)
        if "uses" in links.columns:
            barred = self.unlisted(links, name, entry)
        elif entry.uses:
            raise InputError(f"classes.{name}.uses", f"needs a column allowed_uses or modes in {links.path.name}")
        for link in entry.closed_links:
            barred |= named_links(f"classes.{name}.closed_links", link, links.columns, self._reading.names.numbers)
        if barred.any():
            self._reading.notes.append(f"{barred.sum():,} closed to {name or 'cars'}")
        return barred

    def unlisted(self, links: Rows, name: str, entry: Described) -> Any:
        texts, who = set(links["uses"]), name or "cars"
        known = {*self._equivalents, *self._groups, name.lower(), *map(str.lower, entry.uses)}
        known |= {use for text in texts for use in _items(text) if " " not in use}
        allowed = {text: self._expanded(text, known) for text in texts}
        listed = set[str]().union(*allowed.values())
        own = {use for text in entry.uses for use in _uses(text, known - {text.lower()} | listed)} or {
            name if len(name) == 1 else name.lower() or "car"
        }
        own |= CAR if {word.lower() for word in own} & CAR and not entry.uses else set()
        if not own & listed and (letters := {word.swapcase() for word in own} & listed):
            other = ", ".join(sorted(letters))
            self._reading.warnings.append(f"No link allows {other.swapcase()}, so {other} is taken to mean {who}.")
            own |= letters
        for use in sorted(listed - known) if not entry.uses else ():
            if " " in use and set(use.split()) & (own - {"passenger"}):
                reason = f"allows {use!r}, which may be one use or several. Part them with commas"
                raise InputError(str(links.path), f"{reason}, or give the words for {who} as classes.NAME.uses")
        barred = np.array([bool(allowed[text]) and not allowed[text] & {*own, "all"} for text in links["uses"]], bool)
        if barred.any() and name and not own & listed and not entry.uses:
            self._reading.warnings.append(
                f"No link lists {name}, which bars it from {barred.sum():,} of {len(barred):,} links. They list "
                f"{some_of(sorted(listed))}. Give the words that stand for it as classes.{name}.uses."
            )
        return barred

    def _expanded(self, text: str, known: set[str]) -> set[str]:
        uses = _uses(text, known)
        while more := {member for use in uses for member in _uses(self._groups.get(use.lower(), ""), known)} - uses:
            uses |= more
        return uses


def _items(text: str) -> set[str]:
    """Only single letters keep their case: among AequilibraE's modes, t and T are two."""
    items = (" ".join(item.strip(" []{}'\"").split()) for item in re.split(r"[,;|]", text))
    return {item if len(item) == 1 else item.lower() for item in items if item}


def _uses(text: str, known: set[str]) -> set[str]:
    """GMNS parts a list by commas, so a use may hold a space. Spaces part only what are all uses by themselves."""
    items, words = _items(text), _items(",".join(text.split()))
    if (
        len(items) == 1
        and not items <= known
        and all(w in known or len(w) == 1 or VEHICLES.fullmatch(w) for w in words)
    ):
        return words
    return items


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
