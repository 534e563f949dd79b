"""The public road networks, from the folder that ROPEX_NETWORKS names."""

import dataclasses
import functools
import itertools
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ropex
from experiments.benchmarks import frank_wolfe
from experiments.benchmarks.measuring import fastest, seconds
from experiments.markdown import table

FOLDER = Path(os.environ.get("ROPEX_NETWORKS", "networks"))


class Case(NamedTuple):
    tolerance: float
    beckmann: float | None = None  # published, or at the published flows
    entropy: float | None = None  # the greatest at the published flows


CASES = {
    "Braess-Example": Case(1e-10),
    "SiouxFalls": Case(1e-10, 4_231_335.287107, 59_235.099),
    "Berlin-Friedrichshain": Case(1e-10),
    "Anaheim": Case(1e-10, 1_286_032.171096, 8_301.727),
    "Winnipeg": Case(1e-6, 827_911.494630),
    "Chicago-Sketch": Case(1e-6, 17_313_018.738748),
}


def _problem(name: str) -> Any:
    factors: dict[str, Any] = {"toll_factor": 0.02, "distance_factor": 0.04} if name == "Chicago-Sketch" else {}
    return ropex.network(FOLDER / name, **factors)


def _route_difference(problem: Any, solution: ropex.Solution, tolerance: float) -> float:
    """The largest change of a route's flow when the links are shuffled."""
    order = np.random.default_rng(0).permutation(problem.link_count)
    shuffled = dataclasses.replace(problem.network, links={k: v[order] for k, v in problem.network.links.items()})
    tables = (s.outputs["route_flows"] for s in (solution, ropex.solve(ropex.network(shuffled), tolerance=tolerance)))
    first, second = (dict(zip(routes["route"], routes["flow"], strict=True)) for routes in tables)
    return max(abs(first.get(route, 0) - second.get(route, 0)) for route in first | second)


def _accuracy(name: str, case: Case) -> tuple[str, ...]:
    problem = _problem(name)
    solve = functools.partial(ropex.solve, problem, tolerance=case.tolerance)
    solution, elapsed = solve(), fastest({name: functools.partial(seconds, solve)}, rounds=2)[name]
    alone = ropex.solve(problem, ropex.Adaptive(polish=False), tolerance=case.tolerance, max_evaluations=5000)
    metrics, references = solution.metrics, {"beckmann_objective": case.beckmann, "route_entropy": case.entropy}
    return (
        name,
        f"{case.tolerance:g}",
        solution.status,
        f"{elapsed:.2f}",
        f"{metrics['relative_gap']:.0e}",
        f"{metrics['route_entropy']:,.3f}",
        *("" if value is None else f"{abs(metrics[key] / value - 1):.0e}" for key, value in references.items()),
        f"{_route_difference(problem, solution, case.tolerance):g}",
        f"{alone.metrics['relative_gap']:.0e}",
    )


def race(name: str, gap: float, cores: Sequence[int] = (1, 2), most_steps: int = 20_000) -> tuple[str, ...]:
    problem, solutions = _problem(name), list[ropex.Solution]()
    ours = seconds(lambda: solutions.append(ropex.solve(problem, tolerance=gap)))
    runs = (frank_wolfe.assign(problem.network, gap, count, most_steps) for count in cores)
    (theirs, reached, flows), objective = min(runs, key=lambda run: run[0]), solutions[0].metrics["beckmann_objective"]
    np.testing.assert_allclose(
        problem.inner.beckmann(flows), objective, rtol=10 * max(gap, reached)
    )  # the same problem
    note = f", stopped after {most_steps} steps at a gap of {reached:.0e}" * bool(reached > gap)
    return name, f"{gap:g}", f"{ours:.2f}", f"{theirs:.2f}{note}"


RACE = ["Network", "Gap", "ropex, s", "AequilibraE, s"]


def is_there(names: Iterable[str]) -> bool:
    if missing := [name for name in names if not (FOLDER / name).is_dir()]:
        print(f"Skipped: set ROPEX_NETWORKS to a folder that holds {', '.join(missing)}.", file=sys.stderr)
    return not missing


def section() -> str | None:
    if not is_there(CASES):
        return None
    header = ["Network", "Tolerance", "Status", "Seconds", "Gap", "Entropy", "Objective's error", "Entropy's error"]
    header += ["Change of a route's flow with the links shuffled", "Gap of 5,000 steps without the polish"]
    return (
        "Networks from the Transportation Networks for Research Core Team, [Transportation Networks for "
        "Research](https://github.com/bstabler/TransportationNetworks), in the folder that `ROPEX_NETWORKS` names. "
        "Seconds are those of the whole `solve` on two cores, with selection, all tables and skims. Errors are "
        "relative to the published objective, and to the greatest entropy that route flows can have at the published "
        "link flows.\n\n"
        + table(header, itertools.starmap(_accuracy, CASES.items()))
        + "\n\nAequilibraE's time is that of its bi-conjugate Frank-Wolfe alone, which selects nothing, on one core or "
        "two, whichever is faster.\n\n"
        + table(RACE, (race(name, 1e-6) for name in ("SiouxFalls", "Anaheim", "Winnipeg")))
    )
