"""One method on one problem: its trials, the choice among them, and its final runs."""

import inspect
import math
import statistics
from collections.abc import Callable

from ropex.driver.method import Method, Request
from ropex.errors import InputError, number, whole
from ropex.problems.small import valley
from ropex.suite.config.build import refuse_unknown
from ropex.suite.config.settings import Node
from ropex.suite.studies import grids
from ropex.suite.studies.design import TUNING_SEEDS, WITHOUT_ANSWER, Entrant, Grid, Protocol
from ropex.suite.studies.replication import BATCH_SIZE, TIMES, Terms, build_method, parameters_of, split_options

# Gives the outcome of a replication, from the cache or by running it. That has its own `key` there.
Runner = Callable[[Node, Terms], Node]


def grid_of(entrant: Entrant, noisy: bool, trials: int) -> Grid:
    given = entrant.noisy_grid if noisy else entrant.grid
    return grids.cut_to(grids.built_in_grid(entrant.node, noisy) if given is None else grids.spread_out(given), trials)


def check_entrant(key: str, entrant: Entrant) -> None:
    """Meet a mistyped option or value before any run. A built-in method checks its values when it plans."""
    axes = [*(entrant.grid or {}).items(), *(entrant.noisy_grid or {}).items()]
    for setting in ({}, *({option: value} for option, values in axes for value in values)):
        options, factors, batch_size = split_options(key, entrant.node | setting)
        refuse_unknown(key, factors, parameters_of(key, options))
        for name, factor in factors.items():
            number(f"{key}.{name}{TIMES}", factor, above=0)
        whole(f"{key}.{BATCH_SIZE}", 1 if batch_size is None else batch_size)
        method = build_method(key, options)
        if options["_target_"].startswith("ropex."):
            _try_planning(key, method, options)


def _try_planning(key: str, method: Method, options: Node) -> None:
    try:
        method.plan(valley(), Request(9, check=False))
    except InputError as error:
        if (name := error.key.removeprefix("method.")) in options:
            raise InputError(f"{key}.{name}", error.reason) from None


def contest(entrant: Entrant, protocol: Protocol, facts: Node, run: Runner) -> Node:
    """The summary of the pair, as plain values."""
    grid = grid_of(entrant, facts["noisy"], protocol.trials) if facts["is_measured"] else {}
    defaults, settings = _defaults(entrant, grid), grids.combinations(grid)

    def changes(setting: Node) -> Node:
        """So that a setting which equals the default shares its runs."""
        return {key: value for key, value in setting.items() if value != defaults.get(key, inspect.Parameter.empty)}

    def outcomes(setting: Node, seed: int, count: int, gaps: str, checkpoints: int) -> list[Node]:
        """Without randomness one stands for all. So it does where the method refuses."""
        found = list[Node]()
        while not found or (len(found) < count and found[0]["is_random"] and found[0]["status"] != "refused"):
            terms = Terms(
                protocol.evaluations, seed, len(found), protocol.time_limit, protocol.check, gaps, checkpoints
            )
            found.append(run(entrant.node | changes(setting), terms))
        return found

    if all(map(changes, settings)) and len(settings) < protocol.trials:
        settings.append(defaults)
    settings.sort(key=lambda setting: bool(changes(setting)))  # The default wins a tie.
    tuning = protocol.seed + TUNING_SEEDS, protocol.tuning_replications, "distance", 0
    trials = [_trial(setting, outcomes(setting, *tuning)) for setting in settings if len(settings) > 1]
    best = min(trials, key=lambda trial: trial["error"], default=None)
    tuned = settings[0] if best is None else best["setting"] if math.isfinite(best["error"]) else {}
    final = protocol.seed, protocol.replications, protocol.gaps, protocol.checkpoints
    return {
        "trials": trials,
        "setting": tuned,
        "is_default": not changes(tuned),
        "edge": grids.at_edge(grid, tuned),
        **{name: list(map(_brief, outcomes(one, *final))) for name, one in (("default", {}), ("tuned", tuned))},
    }


def _defaults(entrant: Entrant, grid: Grid) -> Node:
    """The default's value of each option of the grid."""
    own = {name: parameter.default for name, parameter in parameters_of("method", entrant.node).items()}
    values = {key: 1 for key in grid if key.endswith(TIMES) or key == BATCH_SIZE} | own | entrant.node
    return {key: values[key] for key in grid if key in values}


def _trial(setting: Node, outcomes: list[Node]) -> Node:
    """A setting that fails once has failed, since the other replications would flatter it."""
    bad = next((one for one in outcomes if one["status"] in WITHOUT_ANSWER or math.isnan(one["error"])), None)
    error = math.inf if bad else statistics.fmean(one["error"] for one in outcomes)
    calls = statistics.fmean(one.get("calls", [0])[0] for one in outcomes)
    facts = {"error": error, "status": (bad or outcomes[0])["status"], "message": bad["message"] if bad else ""}
    return {"setting": setting, "replications": len(outcomes), "calls": calls, **facts}


def _brief(outcome: Node) -> Node:
    """What the tables and the figures need of a final run."""
    kept = ("key", "id", "status", "message", "error", "calls", "seconds", "is_random", "times")
    brief, result = {key: outcome[key] for key in kept if key in outcome}, outcome.get("result")
    if result is None:
        return brief
    route = result["details"].get("route") or [{"solver": ""}]
    gaps = {name: result["metrics"][name] for name in ("distance", *result["gap_kinds"]) if name in result["metrics"]}
    curve = [outcome["trace"].get(name) for name in ("oracle_calls_inner", "relative_error")]
    facts = {"warnings": result["warnings"], "path": result["path"], "solver": route[-1]["solver"]}
    return brief | facts | {"measures": gaps, "gap_kinds": result["gap_kinds"], "curve": curve}
