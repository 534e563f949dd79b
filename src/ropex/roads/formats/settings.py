"""What GMNS's config.csv and TAPLite's settings.csv say about a network."""

from collections.abc import Mapping
from pathlib import Path

from ropex.roads.formats import units
from ropex.roads.formats.reading import Reading
from ropex.roads.formats.sheet import Sheet

_FIRST = "firstthroughnodeid"
_PERIOD = "demandperiodstartinghours", "demandperiodendinghours"
# They steer the other program's run, and say nothing of the network.
_HARMLESS = r"numberof.*|.*output|log.*|convergence.*|assignmentmethod|spalgorithm|demandformat"


def read_units(tables: Mapping[str, Path], reading: Reading) -> None:
    """Unless the options state them."""
    if "config" in tables:
        sheet = Sheet.find(tables["config"], reading, ["longlength speed"])
        if isinstance(sheet, Sheet) and len(sheet.lines):
            length, speed, key = sheet.texts("longlength")[0], sheet.texts("speed")[0], f"{sheet.path}: "
            if length and reading.length_unit is None:
                reading.length_unit = units.known_unit(key + "long_length", length, units.METRES)
            if speed and reading.speed_unit is None:
                reading.speed_unit = units.known_unit(key + "speed", speed, units.METRES_AN_HOUR)


def first_through_node(tables: Mapping[str, Path], reading: Reading) -> float | None:
    """None also for −1, which leaves it to the node table."""
    sheet = Sheet.if_any(tables["settings"], reading, [_FIRST]) if "settings" in tables else None
    if not sheet or not len(sheet.lines):
        return None
    first, start, end = (float(sheet.numbers(name)[0]) for name in (_FIRST, *_PERIOD))
    if abs(end - start - 1) > 1e-9:
        reading.warnings.append(
            f"{sheet.path.name}: the period of {end - start:g} hours is not used, "
            "so trips and capacities must be for the same period."
        )
    sheet.finish([_HARMLESS])
    return first if first > 0 else None
