"""Whole regions and planners' folders, from the folder that ROPEX_NETWORKS names."""

import functools
import json
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import ropex
from experiments.benchmarks.measuring import fastest, figures, seconds, watched
from experiments.benchmarks.roads import FOLDER, RACE, is_there, race
from experiments.data.roads import dead_end_grid, proportion_spreads
from experiments.markdown import table


class Region(NamedTuple):
    tolerance: float
    beckmann: float | None = None
    options: tuple[tuple[str, Any], ...] = ()


REGIONS = {
    "Austin": Region(1e-6, 12_950_559.38),
    "Hessen": Region(1e-8, 1.0797318e11),
    "Munich": Region(1e-6, None, (("blank_time", 0), ("unreachable", "drop"))),
    "gmns/Lima": Region(1e-6),
    "gmns/Sioux-Falls": Region(1e-10, 4_231_335.287107),
}


def _command(name: str, region: Region, folder: str) -> tuple[float, float]:
    options = {"path": (FOLDER / name).resolve(), **dict(region.options)}
    arguments = [f"problem.{key}={value}" for key, value in options.items()] + [f"tolerance={region.tolerance}"]
    return watched([sys.executable, "-m", "ropex", "problem=network", "hydra.run.dir=run", *arguments], cwd=folder)


def _rows(name: str, region: Region, idle: float) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Its row of costs, and its row of checks."""
    with tempfile.TemporaryDirectory() as folder:
        elapsed, peak = _command(name, region, folder)
        result = json.loads(Path(folder, "run/result.json").read_text(encoding="utf-8"))
        frames = {key: pd.read_csv(Path(folder, f"run/{key}.csv")) for key in ("route_flows", "od_costs")}
    outputs = {key: {column: frame[column].to_numpy() for column in frame} for key, frame in frames.items()}
    problem: Any = ropex.network(FOLDER / name, **dict(region.options))
    metrics, listed = result["metrics"], frames["route_flows"]["flow"].sum() / frames["od_costs"]["trips"].sum()
    sizes = f"{problem.link_count:,}", f"{len(problem.demand):,}"
    memory = f"{peak / 1e9:.2f}", f"{(idle + problem.memory_estimate) / 1e9:.2f}"
    error = "" if region.beckmann is None else f"{abs(metrics['beckmann_objective'] / region.beckmann - 1):.0e}"
    spreads = (
        f"{spread.largest:.0e} in {spread.pairs:,}" if spread.pairs else "" for spread in proportion_spreads(outputs)
    )
    return (
        (name, *sizes, f"{region.tolerance:g}", result["status"], f"{elapsed:.0f}", *memory),
        (name, f"{metrics['relative_gap']:.0e}", error, f"{listed:.1%}", *spreads),
    )


def _grid() -> dict[str, str]:
    def solve(overloaded: bool) -> None:
        assert ropex.solve(ropex.network(dead_end_grid(30, overloaded))).status == "converged"

    times = fastest(
        {str(flag): functools.partial(seconds, functools.partial(solve, flag)) for flag in (False, True)}, 2
    )
    return {
        "A grid of 30 × 30 crossings and 450 zones": f"{times['False']:.1f} s",
        "With one more pair, which loads a dead end with five times its capacity": f"{times['True']:.1f} s",
    }


def section() -> str | None:
    if not is_there(REGIONS):
        return None
    with tempfile.TemporaryDirectory() as folder:
        idle = watched([sys.executable, "-m", "ropex", "problem=grid_city", "problem.size=3"], cwd=folder)[1]
    costs, checks = zip(*(_rows(name, region, idle) for name, region in REGIONS.items()), strict=True)
    return (
        "Austin is from spartalab/tap-b, the GMNS folders are from jdlph/Path4GMNS, and the others are from the "
        "collection above. Munich runs with `blank_time=0 unreachable=drop`. Seconds and memory are those of the whole "
        "command on two cores, with all tables and skims written and a new MLflow store. The estimate is "
        "`memory_estimate` plus what the command takes on a tiny network.\n\n"
        + table(["Network", "Links", "Pairs", "Tolerance", "Status", "Seconds", "GB", "Estimated GB"], costs)
        + "\n\nThe objective is compared with TAP-B's, and for Sioux Falls with the published one. At the greatest "
        "entropy, all origins split their flow alike between two paired segments. The last two columns read only the "
        "CSV files, and give the largest difference between origins' shares, and the number of pairs of segments. "
        "The last adds up all routes of an origin, on a sample of pairs. It takes the origins whose unlisted routes "
        "could change a share by 1e-4 at most.\n\n"
        + table(["Network", "Gap", "Objective's error", "Trips on listed routes", "By route", "By origin"], checks)
        + "\n\n"
        + table(RACE, [race("Austin", 1e-5, cores=[2], most_steps=500)])
        + "\n\n"
        + figures(_grid())
    )
