"""The TNTP text format of the public collection, read as it is found, and written."""

import array
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ropex.core.arrays import Array
from ropex.errors import InputError
from ropex.problems.files.text import at, plain_number, read_lines
from ropex.problems.network import data

_FIELDS = ("from", "to", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "type")
_TAG = re.compile(r"\s*<([^>]*)>(.*)")
_LEADING_NUMBER = re.compile(
    r"\s*[:=]?\s*([+-]?(?:(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?)(?![^\s;~#])"
)
_DECISIVE = ("FIRST THRU NODE", "TOLL FACTOR", "DISTANCE FACTOR")
_TRIP = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)(?![^\s;]|\s*:)")
_ORIGIN = re.compile(r"origin\s*:?\s*([^\s;:]*)[\s;:]*(.*)", re.IGNORECASE)


class File:
    """The numbers among a file's metadata, and its other lines without comments."""

    def __init__(self, path: Path, warnings: list[str]) -> None:
        self.path, self._warnings = path, warnings
        lines = read_lines(path)
        self.ends_abruptly = lines[-1].strip() != ""
        self.metadata: dict[str, float] = {}
        self.body: list[tuple[int, str]] = []
        for number, line in enumerate(lines, 1):
            if tag := _TAG.match(line):
                key = " ".join(tag[1].upper().split())
                if key == "END OF METADATA":
                    self.body.clear()  # What came before was free text.
                elif value := _LEADING_NUMBER.match(tag[2]):
                    self.metadata[key] = plain_number(value[1].replace(",", ""))
                elif key in _DECISIVE and tag[2].partition("~")[0].strip():
                    raise InputError(at(path, number), f"<{key}> must be a number, got {tag[2].strip()[:40]!r}")
            elif (text := line.partition("~")[0].strip()).strip("; \t") and not text.startswith("#"):
                self.body.append((number, text))

    def number(self, line: int, text: str, what: str) -> float:
        try:
            return plain_number(text)
        except ValueError:
            raise InputError(at(self.path, line), f"{what} must be a number, got {text[:40]!r}") from None

    def agrees(self, key: str, *found: float) -> bool:
        stated = self.metadata.get(key)
        return stated is None or any(abs(stated - value) <= 1e-6 * abs(value) for value in found)

    def compare(self, key: str, *found: float) -> None:
        """Warn unless the header's number is one of those found."""
        if not self.agrees(key, *found):
            stated = self.metadata[key]
            self._warnings.append(f"{self.path.name}: <{key}> says {stated:.12g}, and the file has {found[0]:.12g}.")

    def rows(self) -> list[tuple[int, list[str]]]:
        """The body as fields, without a leading row of column names."""
        rows = [(number, text.replace(";", " ").split()) for number, text in self.body]
        while rows and not rows[0][1][0].lstrip("+-")[:1].isdigit() and not rows[0][1][-1][:1].isdigit():
            del rows[0]
        return rows


def read_links(file: File) -> dict[str, Any]:
    data.within_limit(file.path, len(file.body), data.LINK_LIMIT, "links")
    rows = file.rows()
    widths = Counter(len(fields) for _, fields in rows)
    usual = min(max(widths, key=lambda width: (widths[width], width), default=0), len(_FIELDS))
    table = np.zeros((len(rows), 9))
    for row, (line, fields) in enumerate(rows):
        if len(fields) < max(usual, 7):
            expected = ", ".join(_FIELDS[: max(usual, 7)])
            raise InputError(at(file.path, line), f"is cut off: it has {len(fields)} of the fields {expected}")
        if len(fields) >= 2 * usual:
            raise InputError(at(file.path, line), "holds more than one link")
        table[row, : len(fields)] = [
            file.number(line, text, name) for text, name in zip(fields, _FIELDS[:9], strict=False)
        ]
    links = data.checked_links(file.path, [line for line, _ in rows], dict(zip(_FIELDS, table.T.copy(), strict=False)))
    nodes = np.union1d(links["from"], links["to"])
    file.compare("NUMBER OF LINKS", len(rows))
    file.compare("NUMBER OF NODES", len(nodes), nodes[-1])  # The public files count unused numbers too.
    return links


def read_trips(file: File) -> tuple[Any, Array]:
    """The line of each entry, and the entries as rows of (origin, destination, trips)."""
    data.within_limit(file.path, sum(text.count(":") for _, text in file.body), data.PAIR_LIMIT, "O-D pairs")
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
    totals = total, rows[rows[:, 0] != rows[:, 1], 2].sum()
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
    return lines, rows


def read_nodes(file: File) -> dict[str, Any]:
    rows = file.rows()
    for line, fields in rows:
        if len(fields) < 3:
            raise InputError(at(file.path, line), "is cut off: it needs a node, X and Y")
    table = np.array(
        [[file.number(line, text, "a node, X or Y") for text in fields[:3]] for line, fields in rows]
    ).reshape(-1, 3)
    return {
        "node": data.node_numbers(file.path, [line for line, _ in rows], table[:, 0]),
        "x": table[:, 1],
        "y": table[:, 2],
    }


def _rows(*columns: Any, end: str = "") -> str:
    return "".join("\t".join(map(repr, row)) + f"{end}\n" for row in zip(*(c.tolist() for c in columns), strict=True))


def flow_text(links: dict[str, Any]) -> str:
    """The content of a *_flow.tntp file."""
    return "From\tTo\tVolume\tCost\n" + _rows(*(links[name] for name in ("from", "to", "flow", "cost")))


def write_network(network: data.Network, folder: Path, name: str = "city") -> None:
    """Save a network as NAME_net.tntp, NAME_trips.tntp and, if it has coordinates, NAME_node.tntp."""
    links = network.links | {"speed": np.zeros(len(network.links["from"]), int)}
    links["type"] = links["speed"] + 1
    counts = {
        "NUMBER OF NODES": len(np.union1d(links["from"], links["to"])),
        "NUMBER OF LINKS": len(links["from"]),
    }
    counts["FIRST THRU NODE"] = network.first_thru_node
    header = "".join(f"<{key}> {value}\n" for key, value in counts.items())
    texts = {
        "net": f"{header}<END OF METADATA>\n~\t"
        + "\t".join(_FIELDS)
        + "\n"
        + _rows(*(links[f] for f in _FIELDS), end="\t;")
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
