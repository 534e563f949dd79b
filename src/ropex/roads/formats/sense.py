"""Values that no road has. They mostly come from a column or a unit that was misread, whatever the dialect."""

from typing import Any

import numpy as np

from ropex.roads.formats import units
from ropex.roads.formats.reading import Reading, Rows
from ropex.runtime.arrays import Array

# Calibrated BPR functions have powers from 1 to about 17, and a b of a few at most.
LEAST_POWER, MOST_POWER, MOST_B = 1.0, 20.0, 100.0
# Textbook networks write a cost of b × flow as a time below this with a huge b.
NO_TIME = 1e-6
# A time disagrees if it is off by this factor, and by this many minutes, which rounding cannot explain.
WIDE_FACTOR, LEAST_MINUTES = 6.0, 1.0
# Beyond this a speed is not in km/h or mph, but in feet or metres a minute.
MOST_SPEED = 300.0
_A_MINUTE = (60 * units.METRES["ft"], 60.0)


def check_delays(rows: Rows, links: dict[str, Any], is_bpr: Any, reading: Reading) -> None:
    """`is_bpr` marks the open links whose time rises by that function."""
    power, b = links["power"], links["b"]
    odd_power = (reading.n_a is None) & (power > 0) & ((power < LEAST_POWER) | (power > MOST_POWER))
    odd_b = (b > MOST_B) & (links["free_flow_time"] > NO_TIME)
    for name, odd, usual in (("power", odd_power & is_bpr, 4), ("b", odd_b & is_bpr, 0.15)):
        if odd.any():
            found = f"the BPR function's {name} is {links[name][odd][0]:g}, and {usual} is usual"
            reading.warnings.append(f"{rows.mention(odd)}: {found}. Check that the columns are read as meant.")


def check_speeds(rows: Rows, speeds: Array, heading: str, reading: Reading) -> None:
    """Of the links whose times are to come from their speeds."""
    if (odd := speeds > MOST_SPEED).any():
        reading.warnings.append(f"{rows.mention(odd)}: {heading} is {speeds[odd][0]:g}, which no road allows.")


def check_times(
    rows: Rows, times: Array, lengths: Array, speeds: Array, headings: tuple[str, str, str], reading: Reading
) -> None:
    """Compare with length / speed. Where the units are not stated, those count that agree best."""
    known = np.logical_and.reduce([np.isfinite(values) & (values > 0) for values in (times, lengths, speeds)])
    if not known.any():
        return
    unit = units.in_heading(headings[0], units.MINUTES) or "min"
    minutes, quotient = times[known] * units.MINUTES[unit], lengths[known] / speeds[known]
    factors = _minutes_per_quotient(lengths[known], speeds[known], headings[1:], reading)
    usual = np.median(np.log(minutes) - np.log(quotient))
    derived = quotient * min(factors, key=lambda factor: abs(np.log(factor) - usual))
    is_off = np.abs(np.log(minutes) - np.log(derived)) > np.log(WIDE_FACTOR)
    if 2 * is_off.sum() <= len(is_off):
        is_off &= np.abs(minutes - derived) > LEAST_MINUTES
    if is_off.any():
        odd, first = np.zeros(len(times), dtype=bool), np.argmax(is_off)
        odd[known] = is_off
        found = (
            f"{headings[0]} is {times[odd][0]:g}, but {headings[1]} and {headings[2]} give {derived[first]:.4g} minutes"
        )
        reading.warnings.append(
            f"{rows.mention(odd)}: {found}. The time is used as it is. Check the columns and units."
        )


def _minutes_per_quotient(lengths: Array, speeds: Array, headings: tuple[str, ...], reading: Reading) -> list[float]:
    along = units.in_heading(headings[0], units.METRES) or reading.length_unit
    at = units.in_heading(headings[1], units.METRES_AN_HOUR) or reading.speed_unit
    is_long = np.median(lengths) > units.LONGEST_USUAL
    metres = [units.METRES[unit] for unit in ([along] if along else ["km", "mi", *["m", "ft"] * int(is_long)])]
    hourly = [units.METRES_AN_HOUR[unit] for unit in ([at] if at else ["kph", "mph", *["m/s"] * int(is_long)])]
    if at is None and np.median(speeds) > MOST_SPEED:
        hourly += _A_MINUTE
    return [60 * length / speed for length in metres for speed in hourly]
