"""What GMNS's config.csv and TAPLite's settings.csv say about a network."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ropex.errors import InputError
from ropex.roads.formats import units
from ropex.roads.formats.reading import Reading
from ropex.roads.formats.sheet import Sheet

_FIRST, _START, _END = "firstthroughnodeid", "demandperiodstartinghours", "demandperiodendinghours"
# They steer the other program's run, and say nothing of the network.
_HARMLESS = r"numberof.*|.*output|log.*|convergence.*|assignmentmethod|spalgorithm|demandformat"


class Settings(NamedTuple):
    hours: float = 1.0  # the period of the trips. Capacities are for one hour.
    first_thru_node: float | None = None


def read_config(tables: Mapping[str, Path], reading: Reading) -> None:
    """The type of the ids, and the units unless the options state them."""
    sheet = Sheet.if_any(tables["config"], reading, ["longlength speed idtype"]) if "config" in tables else None
    if not sheet or not len(sheet.lines):
        return
    length, speed, key = sheet.texts("longlength")[0], sheet.texts("speed")[0], f"{sheet.path}: "
    if length and reading.length_unit is None:
        reading.length_unit = units.known_unit(key + "long_length", length, units.METRES)
    if speed and reading.speed_unit is None:
        reading.speed_unit = units.known_unit(key + "speed", speed, units.METRES_AN_HOUR)
    reading.names.are_text = sheet.texts("idtype")[0].lower() == "string"


def read_settings(tables: Mapping[str, Path], reading: Reading) -> Settings:
    """A first through node of −1 leaves it to the node table."""
    sheet = Sheet.if_any(tables["settings"], reading, [f"{_FIRST} {_START} {_END}"]) if "settings" in tables else None
    if not sheet or not len(sheet.lines):
        return Settings(reading.period_hours or 1.0)
    first, start, end = (float(sheet.numbers(name)[0]) for name in (_FIRST, _START, _END))
    hours = 1.0 if math.isnan(start) and math.isnan(end) else end - start + 24 * (end < start)  # over midnight
    if reading.period_hours is None and not 0 < hours < math.inf:
        raise InputError(sheet.rows({}).place(0), f"has a period from {start:g} to {end:g}. period_hours overrules it")
    sheet.finish([_HARMLESS])
    return Settings(reading.period_hours or hours, first if first > 0 else None)
