"""Links from a CSV table: a plain one, GMNS's link.csv, or AequilibraE's. A row becomes one link for each direction."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ropex.errors import InputError
from ropex.roads.formats import sense, units
from ropex.roads.formats.capacities import Column, Stated, capacities
from ropex.roads.formats.classes import CAR
from ropex.roads.formats.names import WHOLE
from ropex.roads.formats.reading import LINK_LIMIT, Reading, Rows, plain
from ropex.roads.formats.sheet import Sheet
from ropex.roads.model.references import COUNTS, FLOWS, Reference
from ropex.runtime.arrays import Array

HEADINGS = {
    "from": "from fromnode fromnodeid initnode init tail tailnode anode source start",
    "to": "to tonode tonodeid termnode term head headnode bnode target end",
    "capacity": "capacity cap",
    "length": "length distance lengthmi lengthkm lengthm lengthft",
    "free_flow_time": "freeflowtime fftt fft t0 freeflowtraveltime fftime",
    "b": "alpha bpralpha bprb",
    "power": "power beta bprbeta bprpower exponent",
    "toll": "toll",
    "preload": "preload",
}
REFERENCES = {
    FLOWS: "refvolume refflow referencevolume referenceflow",
    COUNTS: "obsvolume observedvolume obsflow observedflow count counts obscount trafficcount",
}
_SPEEDS = "freespeed freeflowspeed ffspeed ffs freespeedmph freespeedkph freespeedkmh"
# Columns that describe a link, hold results, or serve a model of queues.
HARMLESS = (
    r".*name|notes?|comments?|description|geom.*|wkt|shape.*|osm.*|ogcfid|fid|.*(link|facility|area|road)type(code)?|type",
    r"(from|to)biway|islink|parentlinkid|grade|jurisdiction|rowwidth|(bike|ped)facility|parking|districtid|[ab]",
    r"vdf(gamma|mu)1?|(ref|obs)(volume|cost)|(ab|ba)?(\w*speed\w*|vdflength\w*)",
)
# Columns that change a link's cost in a way that ropex has no term for.
WEIGHTY = r"vdfa|.*penalty\d*|(signal|control|intersection|node|junction|turn|fixed|extra)?delay|(fixed|extra)?cost"
_BACKWARDS = re.compile(
    r"b[ai]?|both.*|(two|2)[ _-]?ways?|bi[ _-]?direct.*|reversed?|backwards?|undirected", re.IGNORECASE
)
_CONFIRMING = 1.2  # Guessed units are right if they give the stated times within this factor.
_DEFAULTS = {"b": 0.15, "power": 4.0}
_FUNCTIONS = {"": False, "0": False, "bpr": False, "conical": True, "conic": True, "spiess": True}
_NEEDS = "needs a header row with the columns from, to, capacity, and free_flow_time or length and free_speed"


class LinkTable:
    """Opening it tells the names of its nodes. Its links are read once the classes are known."""

    def __init__(self, path: Path, reading: Reading) -> None:
        for ends in ([HEADINGS["from"], HEADINGS["to"]], ["a", "b"]):
            if isinstance(sheet := Sheet.find(path, reading, ends, LINK_LIMIT), Sheet):
                break
        else:
            raise InputError(str(path), _NEEDS)
        self._sheet: Sheet = sheet
        self._reading, self._ends = reading, ends
        reading.names.offer(cell for names in ends for cell in sheet.texts(names))
        self._lengths = HEADINGS["length"] if sheet.has(HEADINGS["length"]) else "vdflengthmi"
        self.length_unit = units.in_heading(sheet.heading(self._lengths), units.METRES) or reading.length_unit
        ways = self._ways()
        self._row, back = np.nonzero(np.column_stack([ways >= 0, ways <= 0]))
        self._back = back.astype(bool)
        self._rows = sheet.rows({}).chosen(self._row)

    def _ways(self) -> Array:
        """For each row 1, −1 against it, or 0 for both ways."""
        sheet = self._sheet
        if sheet.has("directed oneway"):
            sheet.place("dirflag")  # It is then about the geometry alone.
            return sheet.flags("directed oneway", blank=True).astype(float)
        is_coded = sheet.has("direction dir") and not any(
            re.search("[a-zA-Z]", t) for t in sheet.texts("direction dir")
        )
        if sheet.has("direction dir") and not is_coded:
            heading = sheet.heading("direction dir")
            self._warn(f"{heading} is not 1, 0 or -1, and is not used. Each row is one way")
            for word in filter(_BACKWARDS.fullmatch, sorted(set(sheet.texts("direction dir")))):
                self._reading.object_to(heading, f"{sheet.path.name} has the {heading} {word!r}, and not 1, 0 or -1")
        names = "direction dir" if is_coded else "dirflag"
        ways = np.nan_to_num(sheet.numbers(names), nan=1.0)
        sheet.rows({}).refuse(~np.isin(ways, (-1, 0, 1)), f"{sheet.heading(names)} must be 1, 0 or -1, got {{}}", ways)
        if not is_coded and (ways != 1).any():
            self._warn("dir_flag 0 is taken as two-way, and -1 as from -> to. A column `directed` would settle it")
            ends = list(zip(*map(sheet.texts, self._ends), strict=True))
            if {pair[::-1] for pair, way in zip(ends, ways, strict=True) if way == 0} & set(ends):
                reason = "has dir_flag 0 on a link whose reverse has a row too, so 0 may not mean two-way"
                self._reading.object_to(sheet.heading(names), f"{sheet.path.name} {reason}")
            return np.abs(ways)
        return ways

    def _warn(self, text: str) -> None:
        self._reading.warnings.append(f"{self._sheet.path.name}: {text}.")

    def _values(
        self, names: str, for_check: bool = False, sides: Sequence[str] = ("", "ab", "ba")
    ) -> tuple[Array, str]:
        """For each link its value, from the column for its direction if there is one, and the headings."""
        sheet, values, headings = self._sheet, np.full(len(self._row), np.nan), []
        for side in sides:
            which = self._back == (side == "ba") if side else True
            if sheet.has(own := " ".join(f"{word}{side} {side}{word}" for word in names.split())):
                numbers, heading = sheet.peek(own) if for_check else (sheet.numbers(own), sheet.heading(own))
                values = np.where(which & ~np.isnan(numbers[self._row]), numbers[self._row], values)
                headings.append(heading)
        return values, " and ".join(headings)

    def _first(self, what: str, *sources: str) -> tuple[Array, str]:
        """From the first of these columns that is not blank. One that says otherwise stops the run."""
        values, used = np.full(len(self._row), np.nan), list[str]()
        for other, heading in map(self._values, sources):
            if (differs := np.abs(other - values) > 1e-3 * np.abs(values)).any():
                reason = f"{self._rows.mention(differs)}: {used[0]} and {heading} disagree, and only one can count"
                self._reading.object_to(heading.partition(" and ")[0], reason)
            if heading and np.isnan(values).any():
                values, used = np.where(np.isnan(values), other, values), [*used, heading]
        self._reading.notes += [f"{what} from {', or else '.join(used)}"] * bool(used)
        return values, ", ".join(used)

    def links(self, classes: Sequence[str], hours: float) -> Rows:
        """With the capacities for a period of so many hours."""
        sheet, row = self._sheet, self._row
        tails, heads = (sheet.ids(names)[row] for names in self._ends)
        columns: dict[str, Any] = {"from": np.where(self._back, heads, tails), "to": np.where(self._back, tails, heads)}
        length, heading = self._values(self._lengths)
        columns |= {"length": _or_zero(length), "free_flow_time": self._times(length, heading)}
        if (blank := np.isnan(length) & (columns["free_flow_time"] > 0)).any() and not np.isnan(length).all():
            self._reading.warnings.append(f"{self._rows.mention(blank)}: {heading} is blank, and is taken as 0.")
            reason = f"{heading} is blank, and counts in the cost. Fill it in, or set distance_factor=0"
            self._reading.doubts["distance"] = InputError(self._rows.place(int(blank.argmax())), reason)
        columns |= self._capacities(hours) | self._functions()
        if (closed := sheet.flags("closed isclosed", blank=False)[row]).any():
            columns["closed"] = closed | columns.get("closed", False)
        columns["toll"] = _or_zero(self._first("tolls", "toll", "vdftoll vdftoll1")[0])
        for name in classes:
            words = filter(None, [plain(name)] if name else sorted(CAR))
            toll, heading = self._values(" ".join(f"toll{word} {word}toll" for word in words))
            if heading:
                columns[f"toll:{name}" if name else "toll"] = np.where(np.isnan(toll), columns["toll"], toll)
        if (preload := self._first("preloads", "preload preloadpce background backgroundvolume backgroundflow"))[1]:
            columns["preload"] = _or_zero(preload[0])
        columns |= self._labels()
        self._note_references()
        peaks, heading = self._values("vdfphf vdfphf1")
        if ((peaks > 0) & (peaks != 1)).any():
            self._reading.object_to(
                heading, f"{sheet.path.name} has a {heading}, which programs apply in different ways"
            )
        if unread := sheet.finish(HARMLESS, WEIGHTY):
            self._reading.notes.append(f"not read: {', '.join(unread)}")
        return Rows(sheet.path, self._rows.lines, columns)

    def _times(self, length: Array, length_heading: str) -> Array:
        times, heading = self._first("times", HEADINGS["free_flow_time"], "vdffftt vdffftt1")
        if not heading:
            times, heading = self._first("times", "traveltime time")
        is_complete = not np.isnan(times).any()
        if self._sheet.has("vdffreespeedmph") and self._sheet.has("vdflengthmi"):
            length, length_heading = self._values("vdflengthmi", is_complete)
            speed, speed_heading = self._values("vdffreespeedmph", is_complete)
        else:
            found = (self._values(names, is_complete) for names in (_SPEEDS, "speed", "speedlimit"))
            speed, speed_heading = next((pair for pair in found if pair[1]), (times, ""))
        if length_heading and speed_heading:
            sense.check_times(self._rows, times, length, speed, (heading, length_heading, speed_heading), self._reading)
        if is_complete:
            return times
        if not (length_heading and speed_heading):
            if not heading:
                raise InputError(str(self._sheet.path), _NEEDS)
            return times
        sense.check_speeds(self._rows, np.where(np.isnan(times), speed, np.nan), speed_heading, self._reading)
        unit = units.in_heading(heading, units.MINUTES) or "min"
        derived = units.minutes(length, speed, (length_heading, speed_heading), self._reading) / units.MINUTES[unit]
        if heading and (filled := np.isnan(times) & ~np.isnan(derived)).any():
            self._reading.warnings.append(f"{self._rows.mention(filled)}: a blank time is worked out, in {unit}.")
            self._check_same_unit(times, derived, speed_heading)
        return np.where(np.isnan(times), derived, times)

    def _check_same_unit(self, stated: Array, derived: Array, speed_heading: str) -> None:
        """Before times of both kinds are mixed. The links that have both tell."""
        both = (stated > 0) & (derived > 0) & np.isfinite(stated + derived)
        misfit = abs(np.median(np.log(derived[both] / stated[both]))) if both.any() else np.nan
        if "units" in self._reading.doubts and (stated > 0).any() and not misfit < np.log(_CONFIRMING):
            raise self._reading.doubts["units"]
        if misfit > np.log(sense.WIDE_FACTOR):
            reason = f"has times in another unit than those that {speed_heading} gives for the blank ones"
            self._reading.object_to(speed_heading, f"{self._sheet.path.name} {reason}, which blank_time can fill")

    def _capacities(self, hours: float) -> dict[str, Any]:
        names = HEADINGS["capacity"], "vdfcap vdfcap1", "capacityperiod", "lanes numlanes nlanes", "vdfplf"
        columns = Stated(*map(Column._make, map(self._values, names)))
        if not any(column.heading for column in columns[:3]):
            raise InputError(str(self._sheet.path), _NEEDS)
        # GMNS gives a capacity for one lane, and AequilibraE for all.
        per_lane = True if self._sheet.has("fromnodeid") else False if self._sheet.has("capacityab") else None
        return capacities(self._rows, columns, per_lane, hours, self._reading)

    def _functions(self) -> dict[str, Any]:
        sheet, names = self._sheet, "vdf vdftype function delayfunction"
        kinds = np.array([self._reading.vdf or text.lower() for text in sheet.texts(names)], dtype=object)[self._row]
        if (
            plain(sheet.heading(names)) == "vdftype"
        ):  # TAPLite's codes. Elsewhere 1 is just the first of a model's functions.
            kinds[kinds == "1"] = "conical"
        odd = [kind not in _FUNCTIONS for kind in kinds]
        self._rows.refuse(odd, "the delay function '{}' is not known. There are bpr and conical", kinds)
        conical = np.array([_FUNCTIONS[kind] for kind in kinds], dtype=bool)
        own_b = HEADINGS["b"] + " b" * (not sheet.has("a"))  # Beside A, B is a node.
        columns: dict[str, Any] = {"b": self._first("b", own_b, "vdfalpha vdfalpha1")[0]}
        columns["power"] = self._first("power", HEADINGS["power"], "vdfbeta vdfbeta1")[0]
        columns["power"][np.isnan(columns["power"]) & (columns["b"] == 0)] = _DEFAULTS[
            "power"
        ]  # It has no effect there.
        for name, default in _DEFAULTS.items():
            if (blank := np.isnan(columns[name]) & ~conical).any():
                place = f"{sheet.path.name} has no column for it" if blank.all() else self._rows.mention(blank)
                self._reading.warnings.append(f"The BPR function's {name} = {default:g} is assumed: {place}.")
                columns[name][blank] = default
        return columns | ({"conical": conical} if conical.any() else {})

    def _note_references(self) -> None:
        """On a two-way row, a value that is not given by direction is for both together."""
        for kind, names in REFERENCES.items():
            values, heading = self._values(names, for_check=True)
            by_direction = self._values(names, for_check=True, sides=("ab", "ba"))[0]
            if len(links := np.flatnonzero(Reference.given(kind, values))):
                keys = 2 * self._row + (self._back & ~np.isnan(by_direction))
                _, firsts, groups = np.unique(keys[links], return_index=True, return_inverse=True)
                self._reading.references[kind] = Reference(kind, heading, links, groups, values[links][firsts])

    def _labels(self) -> dict[str, Any]:
        sheet, columns = self._sheet, dict[str, Any]()
        if sheet.has(names := "linkid" if sheet.has("linkid") else "id"):
            ids = sheet.texts(names)
            are_whole = all(WHOLE.fullmatch(text) for text in ids)
            columns["link_id"] = np.array(ids, dtype=np.int64 if are_whole else object)[self._row]
        if self._back.any():
            columns["direction"] = np.where(self._back, -1, 1)
            self._reading.notes.append(f"{np.count_nonzero(self._back):,} links against the direction of their rows")
        if sheet.has(uses := "alloweduses alloweduse vdfalloweduses vdfalloweduses1"):
            columns["uses"] = np.array(sheet.texts(uses), dtype=object)[self._row]
        elif sheet.has("modes"):  # AequilibraE gives each mode a letter.
            texts = [text if re.search(r"[\W_]", text) else ",".join([*text, text]) for text in sheet.texts("modes")]
            columns["uses"] = np.array(texts, dtype=object)[self._row]
        return columns


def _or_zero(values: Array) -> Array:
    return np.where(np.isnan(values), 0.0, values)
