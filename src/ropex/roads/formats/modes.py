"""TAPLite's mode_type.csv, which describes the classes of traffic as the option `classes` does."""

import dataclasses
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from ropex.errors import InputError
from ropex.roads.formats import units
from ropex.roads.formats.classes import CAR, Described
from ropex.roads.formats.reading import Reading
from ropex.roads.formats.sheet import Sheet

_HARMLESS = r"modetypeid|name|occ|dedicatedshortestpath"


def read_modes(path: Path, factors: Collection[str], length_unit: str | None, reading: Reading) -> dict[str, Described]:
    """Of the toll and distance factors, only `factors` are taken. A mode whose file is absent has no `trips`."""
    if (sheet := Sheet.if_any(path, reading, ["modetype"])) is None:
        return {}
    names, rows = sheet.texts("modetype"), sheet.rows({name: sheet.numbers(name) for name in ("pce", "vot")})
    rows.refuse([not name or name in names[:row] for row, name in enumerate(names)], "needs a mode_type of its own")
    for name, values in rows.columns.items():
        rows.refuse((values <= 0) | np.isinf(values), f"{name} must be finite and > 0, got {{}}", values)
    minutes, per_mile = 60 / rows["vot"], np.nan_to_num(sheet.numbers("operatingcost"))  # for a unit of money
    rows.refuse((per_mile < 0) | (np.isnan(minutes) & (per_mile > 0)), "operating_cost must be >= 0, and needs a vot")
    if per_mile.any() and "distance_factor" in factors and length_unit is None:
        raise InputError("length_unit", f"is needed, since {path.name} has an operating_cost for each mile")
    miles, files = (
        units.METRES[length_unit or "mi"] / units.METRES["mi"],
        {f.name.lower(): f for f in path.parent.iterdir()},
    )
    modes = {}
    for row, (name, file) in enumerate(zip(names, sheet.texts("demandfile"), strict=True)):
        trips = path.parent / file if (path.parent / file).is_file() else files.get(file.lower())
        if file and trips is None:
            reading.warnings.append(f"{path.name}: there is no {file}, so it gives {name} no trips.")
        own = {"toll_factor": minutes[row], "distance_factor": minutes[row] * per_mile[row] * miles}
        own = {key: own[key] for key in factors} | {"car_equivalent": rows["pce"][row]}
        stated = {key: float(value) for key, value in own.items() if value > 0}
        modes[name] = dataclasses.replace(Described(trips and str(trips.absolute())), **stated)  # type: ignore[arg-type]
    sheet.finish([_HARMLESS])
    return modes


def merged(
    modes: Mapping[str, Described], classes: Mapping[str, Described], trips: Path | None
) -> dict[str, Described]:
    """The user's word comes first. With `trips`, or classes of other names, it also says what traffic there is."""
    if trips is not None:
        loading = [name for name, mode in modes.items() if mode.trips and Path(mode.trips).resolve() == trips.resolve()]
        modes = {name: dataclasses.replace(mode, trips=None) for name, mode in modes.items()}
    else:
        loading = [name for name, mode in modes.items() if mode.trips]
    if not classes and len(sole := loading or list(modes)) == 1:  # Traffic without a class is cars.
        return {"" if sole[0].lower() in CAR else sole[0]: modes[sole[0]]}
    found = {name: modes[name] for name in loading if trips is None and set(classes) <= set(modes)}
    for name, entry in classes.items():
        given = {key: value for key, value in vars(entry).items() if value is not None}
        found[name] = dataclasses.replace(modes.get(name, entry), **given)
    return found
