"""The TNTP text format of the public collection, read as it is found, and written."""

import array
import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ropex.errors import InputError
from ropex.files.table import looks_numeric
from ropex.files.text import at, plain_number, read_lines
from ropex.roads.formats import sense
from ropex.roads.formats.headings import ESSENTIAL, FIELDS, HARMLESS, Headings, column_names
from ropex.roads.formats.link_table import WEIGHTY
from ropex.roads.formats.reading import LINK_LIMIT, PAIR_LIMIT, Reading, Rows, within_limit
from ropex.roads.model.network import LINK_COLUMNS, Network

_COUNTS = ("NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS", "TOTAL OD FLOW")
_TAG = re.compile(r"\s*<([^>]*)>(.*)")
_LEADING_NUMBER = re.compile(
    r"\s*[:=]?\s*([+-]?(?:(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?)(?![^\s;~#])"
)
_DECISIVE = ("FIRST THRU NODE", "TOLL FACTOR", "DISTANCE FACTOR", "DEMAND MULTIPLIER")
_WEIGHTY = re.compile(r".*\b(FACTOR|MULTIPLIER|SCALE|WEIGHT|VALUE OF TIME|VOT|PCE|PCU|PENALTY)\b.*")
_TRIP = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)(?![^\s;]|\s*:)")
_ORIGIN = re.compile(r"origin\s*:?\s*([^\s;:]*)[\s;:]*(.*)", re.IGNORECASE)
Fields = list[tuple[int, list[str]]]  # each row's line and its values


class File:
    """The numbers among a file's metadata, and its other lines without comments."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self.path, self.reading, self.lines = path, reading, read_lines(path)
        self.ends_abruptly = self.lines[-1].strip() != ""
        self.metadata: dict[str, float] = {}
        self._last_digits: dict[str, float] = {}
        self.body: list[tuple[int, str]] = []
        for number, line in enumerate(self.lines, 1):
            if tag := _TAG.match(line):
                self._take_tag(
                    number, " ".join(tag[1].upper().replace("_", " ").replace("THROUGH", "THRU").split()), tag[2]
                )
            elif (text := line.partition("~")[0].strip()).strip("; \t") and not text.startswith("#"):
                self.body.append((number, text))

    def _take_tag(self, line: int, key: str, text: str) -> None:
        if key == "END OF METADATA":
            self.body.clear()  # What came before was free text.
        elif self.reading.ignores(key):
            return
        elif value := _LEADING_NUMBER.match(text):
            written = re.sub("[dD]", "e", value[1].replace(",", ""))
            if key in _DECISIVE and self.metadata.get(key, float(written)) != float(written):
                raise InputError(at(self.path, line), f"<{key}> is stated again, with another value")
            self.metadata[key] = float(written)
            self._last_digits[key] = float(f"1e{Decimal(written).as_tuple().exponent}")
            if key not in (*_COUNTS, *_DECISIVE):
                self.reading.warnings.append(f"{self.path.name}, line {line}: <{key}> is not used.")
                if _WEIGHTY.fullmatch(key) and self.metadata[key] != 1:
                    self.reading.object_to(key, f"{self.path.name}, line {line} has <{key}>, which is not known")
            if key == "DEMAND MULTIPLIER" and not 0 <= self.metadata[key] < np.inf:
                raise InputError(at(self.path, line), f"<{key}> must be finite and >= 0, got {written}")
        elif key in _DECISIVE and text.partition("~")[0].strip():
            raise InputError(at(self.path, line), f"<{key}> must be a number, got {text.strip()[:40]!r}")

    def number(self, line: int, text: str, what: str) -> float:
        try:
            return plain_number(text)
        except ValueError:
            raise InputError(at(self.path, line), f"{what} must be a number, got {text[:40]!r}") from None

    def agrees(self, key: str, *found: float) -> bool:
        """The total may be rounded, though not by more than a thousandth."""
        if (stated := self.metadata.get(key)) is None:
            return True
        rounding = min(self._last_digits[key] / 2, 1e-3 * abs(stated)) if key == "TOTAL OD FLOW" else 0.0
        return any(abs(stated - value) <= rounding + 1e-6 * abs(value) for value in found)

    def compare(self, key: str, *found: float) -> None:
        """Warn unless the header's number is one of those found."""
        if not self.agrees(key, *found):
            says = f"<{key}> says {self.metadata[key]:.12g}, and the file has {found[0]:.12g}"
            self.reading.warnings.append(f"{self.path.name}: {says}.")

    def rows(self) -> Fields:
        """The body as fields, without a leading row of column names."""
        rows = [(number, text.replace(";", " ").split()) for number, text in self.body]
        while rows and _is_heading(rows[0][1]):
            del rows[0]
        return rows


def _is_heading(fields: list[str]) -> bool:
    """A garbled first row, whose fields are mostly numbers, is none."""
    numeric = [field.lstrip("+-")[:1].isdigit() for field in fields]
    return not (numeric[0] or numeric[-1]) and 2 * sum(numeric) <= len(fields)


def stated(files: Sequence[File], keys: Sequence[str]) -> dict[str, float]:
    """The values of these tags, in whichever of the files they stand."""
    found: dict[str, tuple[float, File]] = {}
    for file in files:
        for key in (key for key in keys if key in file.metadata):
            value, first = found.setdefault(key, (file.metadata[key], file))
            if value != file.metadata[key] and key in _DECISIVE:
                raise InputError(
                    str(file.path), f"<{key}> is {file.metadata[key]:g}, and {value:g} in {first.path.name}"
                )
            if value != file.metadata[key]:
                file.reading.warnings.append(f"{first.path.name} and {file.path.name} disagree on <{key}>.")
    return {key: value for key, (value, _) in found.items()}


def _with_blanks(file: File, line: int, model: int) -> list[str] | None:
    """The fields of a short line, if its tabs show which are blank when it is laid beside a whole one."""
    own, whole = ([c.strip(" ;") for c in file.lines[at - 1].partition("~")[0].split("\t")] for at in (line, model))
    fields = [cell for cell, filled in zip(own, whole, strict=False) if filled]
    fits = len(own) == len(whole) and len(list(filter(None, fields))) == len(list(filter(None, own)))
    return fields if fits and not any(" " in cell for cell in (*own, *whole)) else None


def _between_tabs(file: File, line: int) -> list[str]:
    return [cell.strip() for cell in file.lines[line - 1].partition("~")[0].strip(" \t;").split("\t")]


def _layout(file: File, rows: Fields) -> tuple[Fields, int, list[str] | None]:
    """The rows, how many values a link has, and their names if the headings give them."""
    widths = Counter(len(fields) for _, fields in rows)
    count = max(widths, key=lambda width: (widths[width], width))
    headings = Headings.above(file.lines[: rows[0][0] - 1], count)
    if headings and not headings.matching(count):  # Tabs may show a column that is mostly blank.
        tabbed = [(line, _between_tabs(file, line)) for line, _ in rows]
        width = len(tabbed[0][1])
        if headings.matching(width) and all(len(cells) == width for _, cells in tabbed):
            rows, count = tabbed, width
    return rows, count, column_names(file.path, headings, count, file.reading)


def read_links(file: File) -> Rows:
    within_limit(file.path, len(file.body), LINK_LIMIT, "links")
    if not (rows := file.rows()):
        raise InputError(str(file.path), "holds no links")
    rows, usual, headed = _layout(file, rows)
    names, needed = headed or list(FIELDS), usual if headed else max(usual, len(ESSENTIAL))
    model = next(line for line, fields in rows if len(fields) == usual)
    columns = {name: np.zeros(len(rows)) for name in names[:needed] if name in (*LINK_COLUMNS, "preload")}
    places = [(names.index(name), name) for name in columns]
    speeds, speed = np.full(len(rows), np.nan), names.index("speed") if "speed" in names[:needed] else None
    for row, (line, fields) in enumerate(rows):
        if len(fields) < needed and len(fields := _with_blanks(file, line, model) or fields) < needed:
            expected = ", ".join(names[:needed])
            raise InputError(at(file.path, line), f"is cut off: it has {len(fields)} of {needed} fields ({expected})")
        if len(fields) > needed and looks_numeric(fields[needed]):  # Words at the end are a name or a note.
            surplus = f"has {len(fields)} values, and the other links have {usual}. Is a space in a number?"
            raise InputError(at(file.path, line), "holds more than one link" if len(fields) >= 2 * usual else surplus)
        for place, name in places:
            columns[name][row] = file.number(line, fields[place] or "nan", name)
        with contextlib.suppress(ValueError):  # It serves only to check the times.
            speeds[row] = np.nan if speed is None else plain_number(fields[speed])
    links = Rows(file.path, np.array([line for line, _ in rows]), _completed(file, columns, len(rows)))
    file.reading.notes.append(f"columns {'by their headings' if headed else 'by their places'}: {', '.join(columns)}")
    unused = [name for name in names[:usual] if name not in columns and not HARMLESS.fullmatch(name)]
    file.reading.name_unread(file.path, unused, WEIGHTY)
    nodes = np.union1d(links.whole("from"), links.whole("to"))
    file.compare("NUMBER OF LINKS", len(rows))
    file.compare("NUMBER OF NODES", len(nodes), nodes[-1])  # The public files count unused numbers too.
    sense.check_times(
        links, links["free_flow_time"], links["length"], speeds, ("the time", "length", "speed"), file.reading
    )
    return links


def _completed(file: File, columns: dict[str, Any], count: int) -> dict[str, Any]:
    defaults = {"length": 0.0, "toll": 0.0, "b": 0.15, "power": 4.0}
    for name in (name for name in ("b", "power") if name not in columns):
        file.reading.warnings.append(f"{file.path.name} has no column {name}, so {defaults[name]:g} is assumed.")
    conical = {"conical": np.ones(count, dtype=bool)} if file.reading.vdf == "conical" else {}
    return {name: np.full(count, value) for name, value in defaults.items()} | columns | conical


def read_trips(file: File) -> Rows:
    within_limit(file.path, sum(text.count(":") for _, text in file.body), PAIR_LIMIT, "O-D pairs")
    lines, values, origin, zones = array.array("q"), array.array("d"), None, set()
    for line, text in file.body:
        if heading := _ORIGIN.fullmatch(text):
            origin, text = file.number(line, heading[1], "the origin"), heading[2]
            zones.add(origin)
        if rest := _TRIP.sub("", text).replace(";", " ").strip():
            if origin is None and ":" not in text:
                continue  # free text before the first origin
            raise InputError(
                at(file.path, line), f"is cut off or garbled at {rest[:40]!r}: expected 'destination : trips'"
            )
        for destination, trips in _TRIP.findall(text):
            if origin is None:
                raise InputError(at(file.path, line), "has trips before any line 'Origin n'")
            lines.append(line)
            values.extend((origin, file.number(line, destination, "a destination"), file.number(line, trips, "trips")))
    rows = np.array(values).reshape(-1, 3)
    total = rows[:, 2].sum()
    totals = [total, rows[rows[:, 0] != rows[:, 1], 2].sum()]
    totals += [value * file.metadata.get("DEMAND MULTIPLIER", 1.0) for value in totals]
    unclosed = len(file.body) > 1 and ":" in file.body[-1][1] and not file.body[-1][1].endswith(";")
    closes_entries = unclosed and all(text.endswith(";") for _, text in file.body[:-1] if ":" in text)
    if file.ends_abruptly and closes_entries and not file.agrees("TOTAL OD FLOW", *totals):
        raise InputError(
            at(file.path, file.body[-1][0]),
            "is cut off: its last number is unfinished, and trips are missing",
        )
    file.compare("TOTAL OD FLOW", *totals)
    if zones := zones | set(np.unique(rows[:, 1]).tolist()):
        file.compare("NUMBER OF ZONES", len(zones), max(zones))
    return Rows(
        file.path, np.array(lines), dict(zip(("origin", "destination", "trips"), rows.T, strict=True)), list(zones)
    )


def read_nodes(file: File) -> dict[str, Any]:
    rows = file.rows()
    for line, fields in rows:
        if len(fields) < 3:
            raise InputError(at(file.path, line), "is cut off: it needs a node, X and Y")
    table = np.array(
        [[file.number(line, text, "a node, X or Y") for text in fields[:3]] for line, fields in rows]
    ).reshape(-1, 3)
    return {
        "node": Rows(file.path, [line for line, _ in rows], {"node": table[:, 0]}).whole("node"),
        "x": table[:, 1],
        "y": table[:, 2],
    }


def _rows(*columns: Any, end: str = "") -> str:
    return "".join("\t".join(map(str, row)) + f"{end}\n" for row in zip(*(c.tolist() for c in columns), strict=True))


def flow_text(links: dict[str, Any]) -> str:
    """The content of a *_flow.tntp file."""
    return "From\tTo\tVolume\tCost\n" + _rows(*(links[name] for name in ("from", "to", "flow", "cost")))


def write_network(network: Network, folder: Path, name: str = "city") -> None:
    """Save a network as NAME_net.tntp, NAME_trips.tntp and, if it has coordinates, NAME_node.tntp."""
    lost = [name for name in network.links if name not in (*LINK_COLUMNS, "link_id", "direction")]
    lost += ["classes"] * (network.classes != Network.classes) + ["centroids"] * bool(network.centroids)
    lost += ["names"] * bool(network.names)
    if lost:
        raise InputError("network", f"has {', '.join(lost)}, which TNTP files cannot hold")
    links = network.links | {"speed": np.zeros(len(network.links["from"]), int)}
    links["type"] = links["speed"] + 1
    counts = {
        "NUMBER OF NODES": len(np.union1d(links["from"], links["to"])),
        "NUMBER OF LINKS": len(links["from"]),
    }
    counts["FIRST THRU NODE"] = network.first_thru_node
    factors = {"TOLL FACTOR": network.toll_factor, "DISTANCE FACTOR": network.distance_factor}
    header = "".join(f"<{key}> {value}\n" for key, value in (counts | {k: v for k, v in factors.items() if v}).items())
    texts = {
        "net": f"{header}<END OF METADATA>\n~\t"
        + "\t".join(FIELDS)
        + "\n"
        + _rows(*(links[f] for f in FIELDS), end="\t;")
    }
    texts["trips"] = f"<TOTAL OD FLOW> {float(network.trips.sum())!r}\n<END OF METADATA>\n"
    for origin in np.unique(network.origins):
        own = network.origins == origin
        pairs = zip(network.destinations[own].tolist(), network.trips[own].tolist(), strict=True)
        texts["trips"] += f"\nOrigin {origin}\n" + "".join(f"  {node} : {trips!r};\n" for node, trips in pairs)
    if network.nodes is not None:
        texts["node"] = "Node\tX\tY\t;\n" + _rows(*network.nodes.values(), end="\t;")
    folder.mkdir(parents=True, exist_ok=True)
    for kind, text in texts.items():
        (folder / f"{name}_{kind}.tntp").write_text(text, encoding="utf-8")
