"""Sweeps as saved views of the MLflow UI: which runs they show, and the links to them."""

import base64
import contextlib
import hashlib
import json
import math
import time
import zlib
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote, urlencode

from ropex.errors import RopexError
from ropex.suite.config.settings import GROUPS, POOLED, as_given
from ropex.suite.grouping import grouped
from ropex.suite.sweeps.launch import differing
from ropex.suite.tracking import additions, content, layout, reports, sweeps

# MLflow's names come through this module, which sets its defaults first.
from ropex.suite.tracking.client import MlflowException, Run, Store
from ropex.suite.tracking.entities import GUESSED_KINDS, KEY_TAG, KIND, KIND_TAG, LAUNCH_TAG, SWEEP_TAG
from ropex.suite.tracking.layout import MOST_RUNS
from ropex.suite.tracking.store import brief, open_store

_VIEW_TAG = "mlflow.sharedViewState."
_OURS = f"tags.`{KEY_TAG}` != ''"
_OF_SIGNED_MEANS = (
    "An earlier release logged abs/ as the absolute value of the mean. ropex compare has the right values."
)


class Report(NamedTuple):
    sweep: str
    experiment: str
    model: str  # the id of the logged model that holds it


class View(NamedTuple):
    """The links lack their host."""

    title: str
    charts: str
    table: str
    reports: list[Report]
    notes: list[str]  # what is left out


def save_view(uri: str, names: Sequence[str] | None, is_ours: bool = True) -> View:
    """Save the views of these sweeps, by default of the latest. `is_ours` says whose server will show them."""
    store = open_store(uri)
    names, groups = _chosen(store, uri, names or ())
    runs = sorted((run for group in groups for run in group), key=lambda run: -run.info.start_time)
    experiments = sorted({run.info.experiment_id for run in runs})
    title = f"the sweep{'s' * (len(names) > 1)} {' and '.join(names)}" if names else "the latest runs"
    drawn, note = _drawable(runs)
    notes = [f"The charts show {note}. The table has all {len(runs):,}, and loads {MOST_RUNS} at a time."] * bool(note)
    try:
        _mark(store, experiments)
        shown = {run.info.run_id for run in drawn}
        additions.colour(store, [[run for run in group if run.info.run_id in shown] for group in groups])
        charts, table = _save(store, title, _query(store, title, names, runs), runs, drawn, note, is_ours)
    except MlflowException as error:
        notes = [f"The store takes no saved view ({brief(error)}), so the UI has its own layout."]
        charts = table = {"searchFilter": sweeps.query_for(names[0]) if len(names) == 1 else ""}
    is_old = any(LAUNCH_TAG not in run.data.tags and "abs/optimality_gap" in run.data.metrics for run in runs)
    page, which = f"/#/experiments/{experiments[0]}/runs", {}
    if len(experiments) > 1:
        page, which = "/#/compare-experiments/s", {"experiments": json.dumps(experiments, separators=(",", ":"))}
    which["workflowType"] = "machine_learning"
    links = (
        f"{page}?{urlencode(which | {'compareRunsMode': mode} | key, quote_via=quote)}"
        for mode, key in (("CHART", charts), ("TABLE", table))
    )
    found = {name: reports.find(store, experiments, name) for name in names}
    held = [Report(name, model.experiment_id, model.model_id) for name, model in found.items() if model]
    return View(title, next(links), next(links), held, notes + [_OF_SIGNED_MEANS] * is_old)


def _chosen(store: Store, uri: str, names: Sequence[str]) -> tuple[list[str], list[list[Run]]]:
    """The sweeps, and the current runs of each. A store without a sweep shows its latest runs."""
    if not names:
        experiments = store.experiments()
        newest = (
            run
            for query in (f"{_OURS} AND tags.{SWEEP_TAG} != ''", _OURS)
            for run in store.search(experiments, query, 1)
        )
        if (latest := next(newest, None)) is None:
            raise RopexError(f"{uri} holds no run of ropex yet")
        if SWEEP_TAG not in latest.data.tags:
            return [], [store.search([latest.info.experiment_id], _OURS, MOST_RUNS)]
        names = [latest.data.tags[SWEEP_TAG]]
    groups = []
    for name in names:
        if not (runs := sweeps.runs_of(store, name)):
            raise RopexError(
                f"{name} is no sweep's folder, and {uri} holds no run of such a sweep. ropex upload sends one"
            )
        with contextlib.suppress(MlflowException):
            for run in sweeps.replaced(runs):
                sweeps.supersede(store, run)
                runs.remove(run)
        groups.append(runs)
    return list(names), groups


def _key(title: str) -> str:
    return f"ropex-{hashlib.sha256(title.encode()).hexdigest()[:12]}"


def _query(store: Store, title: str, names: Sequence[str], runs: Sequence[Run]) -> str:
    """MLflow's filters have no OR, so the runs of several sweeps get a tag in common."""
    if len(names) < 2:
        return sweeps.query_for(names[0]) if names else ""
    for run in (run for run in runs if _key(title) not in run.data.tags):
        store.log(run.info.run_id, [], {}, {_key(title): "shown"})
    return f"tags.`{_key(title)}` = 'shown' AND tags.{SWEEP_TAG} != ''"


def _save(
    store: Store, title: str, query: str, runs: Sequence[Run], drawn: Sequence[Run], note: str, is_ours: bool
) -> list[dict[str, str]]:
    """The options of the links to the charts and to the table. These are one view, unless runs are left out."""
    swept = differing([_given(run) for run in runs], [run.info.run_name for run in runs], GROUPS)
    metrics = {name for run in runs for name in run.data.metrics}
    metrics |= additions.add_magnitudes(store, drawn) | additions.add_numbers(store, runs, swept)
    charted = dict.fromkeys(name for run in runs for name in content.charted(run.data.metrics))
    kinds = {name: _kind(runs, name) for name in sorted(charted, key=lambda name: name != content.ERROR)}
    views = [(title, title.removeprefix("the sweep ").removeprefix("the "), query, "")]
    if note:
        chosen = ", ".join(f"'{run.info.run_id}'" for run in drawn)
        views = [
            (f"part of {title}", f"{len(drawn)} of {len(runs)} runs", f"attributes.run_id IN ({chosen})", note),
            (title, f"first {MOST_RUNS} of {len(runs)} runs", query, "the runs loaded so far"),
        ]
    options, count = [], len({run.data.tags.get(SWEEP_TAG) for run in runs} - {None})
    letter = layout.SMALL_LETTER if is_ours else layout.LETTER
    for identity, name, search, text in views:
        now, state = (
            int(1000 * time.time()),
            json.dumps(layout.state(search, text, swept, kinds, metrics, count, letter)),
        )
        packed = "deflate;" + base64.b64encode(zlib.compress(state.encode())).decode()
        saved = {"name": f"ropex: {name}{f' of {title}' * bool(note)}", "createdAt": now, "updatedAt": now}
        for experiment in {run.info.experiment_id for run in runs}:
            store.tag_experiment(experiment, _VIEW_TAG + _key(identity), json.dumps(saved | {"state": packed}))
        options.append({"viewStateShareKey": _key(identity)})
    return [options[0], options[-1]]


def _given(run: Run) -> dict[str, str]:
    return as_given(run.data.params, "None")


def _kind(runs: Sequence[Run], measure: str) -> str:
    kinds = {run.data.tags.get(f"{measure}.kind") for run in runs if measure in run.data.metrics}
    return ("Upper bound" if len(kinds) == 1 else "Some are bounds") if "upper_bound" in kinds else ""


def _drawable(runs: Sequence[Run]) -> tuple[list[Run], str]:
    """As many as a chart can hold, and which those are if they are not all."""
    if len(runs) <= MOST_RUNS:
        return list(runs), ""
    settings = grouped(
        runs,
        lambda run: (
            run.data.tags.get(SWEEP_TAG),
            *(pair for pair in sorted(_given(run).items()) if pair[0] not in POOLED),
        ),
    )
    if len(settings) <= MOST_RUNS:
        return [setting[-1] for setting in settings], f"one run of each of {len(settings)} settings"

    def size(run: Run) -> float:
        sizes = [run.data.metrics.get(content.size_of(name), math.inf) for name in content.charted(run.data.metrics)]
        return sizes[0] if sizes and math.isfinite(sizes[0]) and run.info.status == "FINISHED" else math.inf

    best = sorted(settings, key=lambda setting: sum(map(size, setting)) / len(setting))[:MOST_RUNS]
    return [setting[-1] for setting in best], f"the best {MOST_RUNS} of {len(settings):,} settings"


def _mark(store: Store, experiments: Sequence[str]) -> None:
    """Tell the UI to open them on their runs."""
    for experiment in experiments:
        if store.client.get_experiment(experiment).tags.get(KIND_TAG, "") in GUESSED_KINDS:
            store.tag_experiment(experiment, KIND_TAG, KIND)
