"""The public road networks, from the folder that ROPEX_NETWORKS names."""

import dataclasses
import functools
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ropex
from experiments.benchmarks import frank_wolfe
from experiments.benchmarks.measuring import fastest, seconds, targets, watched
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


def _accuracy() -> tuple[str, list[tuple[str, str, bool]]]:
    rows, goals = [], []
    for name, case in CASES.items():
        problem = _problem(name)
        solution = ropex.solve(problem, tolerance=case.tolerance)
        metrics, steps = solution.metrics, f"{solution.details['r_opex_steps']} + {solution.details['polish_steps']}"
        alone = ropex.solve(problem, ropex.Adaptive(polish=False), tolerance=case.tolerance, max_evaluations=5000)
        values = (
            f"{metrics['relative_gap']:.0e}",
            f"{metrics['route_entropy']:,.3f}",
            f"{len(solution.outputs['route_flows']['flow']):,}",
        )
        rows.append((name, f"{solution.solve_seconds:.2f}", steps, *values, f"{alone.metrics['relative_gap']:.0e}"))
        goals.append(
            (f"{name}: converged at a gap of {case.tolerance:g}", solution.status, solution.status == "converged")
        )
        if case.entropy:
            published = np.loadtxt(next((FOLDER / name).glob("*_flow.tntp")), skiprows=1)[:, 2]
            entropy, flows = (
                abs(metrics["route_entropy"] / case.entropy - 1),
                np.abs(solution.x - published).sum() / published.sum(),
            )
            moved = _route_difference(problem, solution, case.tolerance)
            goals.append(
                (
                    f"{name}: entropy within 1e-4, link flows within 1e-5",
                    f"{entropy:.0e}, {flows:.0e}",
                    entropy <= 1e-4 and flows <= 1e-5,
                )
            )
            goals.append((f"{name}: the same route flows with the links shuffled", f"differ by {moved:g}", moved == 0))
        elif case.beckmann:
            off, peak = (
                abs(metrics["beckmann_objective"] / case.beckmann - 1),
                watched([sys.executable, "-m", __name__, name])[1],
            )
            goals.append(
                (
                    f"{name}: objective within 1e-6, under 2 GB",
                    f"{off:.0e}, {peak / 1e9:.2f} GB",
                    off <= 1e-6 and peak < 2e9,
                )
            )
    header = [
        "Network",
        "Seconds",
        "R-OpEx + polish steps",
        "Gap",
        "Entropy",
        "Routes",
        "Gap of 5,000 steps without the polish",
    ]
    return table(header, rows), goals


def _race(name: str) -> tuple[str, str, bool]:
    problem = _problem(name)
    solve = functools.partial(ropex.solve, problem, tolerance=1e-6)
    ours = fastest({"ours": functools.partial(seconds, solve)}, rounds=2)["ours"]
    theirs, flows = min((frank_wolfe.assign(problem.network, 1e-6, cores) for cores in (1, 2)), key=lambda run: run[0])
    # It must have solved the same problem.
    np.testing.assert_allclose(problem.inner.beckmann(flows), solve().metrics["beckmann_objective"], rtol=1e-5)
    return f"{name}: less time to 1e-6 than AequilibraE", f"{ours:.2f} s against {theirs:.2f} s", ours < theirs


def section() -> str | None:
    if not all((FOLDER / name).is_dir() for name in CASES):
        print(f"Skipped roads: set ROPEX_NETWORKS to a folder that holds {', '.join(CASES)}.")
        return None
    results, goals = _accuracy()
    goals += map(_race, ("SiouxFalls", "Anaheim", "Winnipeg"))
    return (
        "Networks from the Transportation Networks for Research Core Team, [Transportation Networks for "
        "Research](https://github.com/bstabler/TransportationNetworks), in the folder that `ROPEX_NETWORKS` names. "
        "Link flows are compared with the published ones in the 1-norm. The reference entropy is the greatest that "
        "route flows can have at those link flows. In the race, ropex's time is the whole `solve` on one core, with "
        "selection and all tables. AequilibraE's is its bi-conjugate Frank-Wolfe alone, on one core or two, "
        "whichever is faster.\n\n" + results + "\n\n" + targets(goals)
    )


if __name__ == "__main__":
    ropex.solve(_problem(sys.argv[1]), tolerance=CASES[sys.argv[1]].tolerance)
