"""Free-flow times, in minutes, from lengths and speeds."""

import re

import numpy as np

from ropex.errors import InputError, choice
from ropex.roads.formats.reading import Reading
from ropex.runtime.arrays import Array

METRES = {"m": 1.0, "km": 1000.0, "mi": 1609.344, "ft": 0.3048}
METRES_AN_HOUR = {"kph": 1000.0, "mph": 1609.344, "m/s": 3600.0}
MINUTES = {"s": 1 / 60, "min": 1.0, "h": 60.0}
_SPELLINGS = {
    "m": "m meter meters metre metres",
    "km": "km kilometer kilometers kilometre kilometres",
    "mi": "mi mile miles",
    "ft": "ft foot feet",
    "kph": "kph kmh km/h kmph km/hr",
    "mph": "mph mi/h",
    "m/s": "m/s mps",
    "s": "s sec secs seconds",
    "min": "min mins minutes",
    "h": "h hr hrs hours",
}
# Links that are mostly longer than this are not in kilometres or miles.
LONGEST_USUAL = 30


def known_unit(key: str, text: str, allowed: dict[str, float]) -> str:
    return choice(key, next((unit for unit in allowed if text.lower() in _SPELLINGS[unit].split()), text), allowed)


def in_heading(heading: str, allowed: dict[str, float]) -> str | None:
    """As in `length (km)` or `vdf_free_speed_mph`."""
    last = re.split(r"[_ (\[]", heading.lower().rstrip(")] "))[-1]
    return next((unit for unit in allowed if last in _SPELLINGS[unit].split()), None)


def minutes(length: Array, speed: Array, headings: tuple[str, str], reading: Reading) -> Array:
    """A heading's own unit comes first, then the option's. A unit that nobody states is guessed, with a warning."""
    along, at = in_heading(headings[0], METRES) or reading.length_unit, in_heading(headings[1], METRES_AN_HOUR)
    at = at or reading.speed_unit
    is_guess = along is None or at is None
    is_long = bool(np.median(np.nan_to_num(length)) > LONGEST_USUAL)
    if along is None and at is None and not is_long:
        along, at, units = "mi", "mph", "in miles and mph, or in km and km/h"
    else:
        at = at or ("mph" if along in ("mi", "ft") else "kph")
        along = along or ({"mph": "ft"}.get(at, "m") if is_long else {"mph": "mi"}.get(at, "km"))
        units = f"in {along} and {at}"
        if is_guess:  # Alone, such times only scale all costs alike.
            reason = f"{headings[0]} and {headings[1]} may be {units}, and the flows depend on that"
            reading.doubts["units"] = InputError("length_unit", f"and speed_unit are needed: {reason}")
    source = f"{headings[0]} and {headings[1]}, taken to be {units}"
    reading.notes.append(f"times in minutes from {source}")
    if is_guess:
        reading.warnings.append(f"Times come from {source}. State the units with length_unit and speed_unit.")
    with np.errstate(divide="ignore", invalid="ignore"):
        return 60 * (length * METRES[along]) / (speed * METRES_AN_HOUR[at])
