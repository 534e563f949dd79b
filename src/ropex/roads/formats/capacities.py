"""A link table's capacities, for all lanes together and for the period of the trips."""

from typing import Any, NamedTuple

import numpy as np

from ropex.errors import InputError
from ropex.roads.formats.reading import Reading, Rows
from ropex.runtime.arrays import Array


class Column(NamedTuple):
    values: Array  # NaN where there is none
    heading: str


class Stated(NamedTuple):
    capacity: Column  # in an hour, of a lane or of the link
    whole: Column  # vdf_cap, which is for all lanes and overrules that
    period: Column  # TAPLite's capacity_period, which overrules all the others
    lanes: Column
    peak: Column  # TAPLite's vdf_plf: the period's mean flow over that of its peak hour


def capacities(rows: Rows, stated: Stated, per_lane: bool | None, hours: float, reading: Reading) -> dict[str, Any]:
    """The column `capacity`, and perhaps `closed`. `per_lane` is what the dialect means by a capacity, if it says."""
    lanes, peak, whole = stated.lanes.values, stated.peak.values, stated.whole.values
    if reading.capacity_per_lane and not stated.lanes.heading:
        raise InputError("capacity_per_lane", f"needs a column of lanes, and {rows.path.name} has none")
    rows.refuse((peak < 0) | np.isinf(peak), f"{stated.peak.heading} must be finite and >= 0, got {{}}", peak)
    factor = hours * np.nan_to_num(peak, nan=1.0)
    if reading.capacity_per_lane is not None:
        per_lane, whole = reading.capacity_per_lane, np.full_like(whole, np.nan)
        stated = stated._replace(whole=Column(whole, ""))
    needs_lanes = np.isnan(whole) & ~(stated.period.values > 0)
    if per_lane is None and (needs_lanes & (lanes > 1)).any():
        reason = f"{rows.path.name} has {stated.lanes.heading}, so a capacity may be for one lane or for all"
        raise InputError("capacity_per_lane", f"is needed: {reason}. Set it to true or false")
    per_lane = bool(per_lane and stated.lanes.heading)
    hourly = stated.capacity.values * (np.nan_to_num(lanes, nan=1.0) if per_lane else 1.0)
    found = np.where(np.isnan(whole), hourly * factor, _of_whole(rows, stated, hourly, factor, reading))
    columns = {"capacity": np.where(stated.period.values > 0, stated.period.values, found)}
    sources = [f"{stated.period.heading}"] * bool((stated.period.values > 0).any())
    sources += [f"{stated.whole.heading}, for all lanes together"] * (not np.isnan(whole).all())
    sources += [stated.capacity.heading + (f" × {stated.lanes.heading}" if per_lane else " as they are")] * bool(
        needs_lanes.any()
    )
    scaled = f", for {hours:g} hours" * (hours != 1) + f", × {stated.peak.heading}" * bool((factor != hours).any())
    reading.notes.append(f"capacities from {', or else '.join(sources)}{scaled}")
    if per_lane and needs_lanes.any():
        for which, meaning in ((np.isnan(lanes), "blank, and taken as 1"), (lanes == 0, "0, which closes the link")):
            reading.warnings += [f"{rows.mention(which)}: {stated.lanes.heading} is {meaning}."] if which.any() else []
        columns |= {"closed": lanes == 0} if (lanes == 0).any() else {}
    return columns


def _of_whole(rows: Rows, stated: Stated, hourly: Array, factor: Array, reading: Reading) -> Array:
    """Some programs write vdf_cap for an hour and some for the period, which only `capacity` beside it can tell."""
    whole, each = stated.whole.values, stated.capacity.values
    is_hourly = np.any([np.isclose(whole, one, rtol=1e-3) for one in (each, each * stated.lanes.values)], axis=0)
    is_for_period = np.isclose(whole, hourly * factor, rtol=1e-3)
    odd = ~np.isnan(whole) & ~is_hourly & ~is_for_period
    if (unclear := odd & (factor != 1)).any() and reading.period_hours is None:
        reason = f"{stated.whole.heading} may be for an hour or for the period. period_hours gives its factor"
        raise InputError(rows.place(int(unclear.argmax())), reason)
    if (differs := odd & ~np.isnan(each)).any():
        reading.warnings.append(
            f"{rows.mention(differs)}: {stated.capacity.heading} is not used, but {stated.whole.heading}."
        )
    return np.where(is_for_period, whole, whole * factor)
