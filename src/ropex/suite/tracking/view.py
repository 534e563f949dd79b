"""A sweep as saved views of the MLflow UI: which runs they show, and what those need in order to be shown."""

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
from ropex.plots.conventions import COLOURS
from ropex.suite.config.settings import GROUPS, POOLED, as_given
from ropex.suite.grouping import grouped
from ropex.suite.sweeps.launch import differing
from ropex.suite.tracking import content, layout
from ropex.suite.tracking.attachments import SUBFOLDER
from ropex.suite.tracking.backend import GUESSED_KINDS, KEY_TAG, KIND, KIND_TAG, Point

# MLflow's names come through this module, which sets its defaults first.
from ropex.suite.tracking.client import ClientStore, MlflowClient, MlflowException, Run, connect
from ropex.suite.tracking.layout import MOST_RUNS
from ropex.suite.tracking.store import brief, open_store

_VIEW_TAG, _COLOUR_TAG = "mlflow.sharedViewState.", "mlflow.runColor"
_OURS = f"tags.`{KEY_TAG}` != ''"


class View(NamedTuple):
    """The links lack their host."""

    title: str
    charts: str
    table: str
    comparison: str | None  # comparison.png, if the store has it
    notes: list[str]  # what is left out


def save_view(uri: str, sweep: str | None) -> View:
    """Save the views of a sweep, by default the latest."""
    client = connect(uri)
    experiments = _mark_experiments(client)
    queries = [_of_sweep(sweep)] if sweep else [f"{_OURS} AND tags.sweep != ''", _OURS]
    newest = (run for query in queries for run in _search(client, experiments, query, 1))
    if (latest := next(newest, None)) is None:
        raise RopexError(f"{uri} holds no run of {'that sweep. Send it with ropex upload' if sweep else 'ropex yet'}")
    sweep, experiment = latest.data.tags.get("sweep"), latest.info.experiment_id
    query = _of_sweep(sweep) if sweep else ""
    everywhere = _search(client, experiments, query) if sweep else _search(client, [experiment], _OURS, MOST_RUNS)
    runs = [run for run in everywhere if run.info.experiment_id == experiment]
    drawn, note = _drawable(runs)
    title, page = f"the sweep {sweep}" if sweep else "the latest runs", f"/#/experiments/{experiment}/runs"
    notes = [f"The charts show {note}. The table has all {len(runs):,}, and loads {MOST_RUNS} at a time."] * bool(note)
    if len(everywhere) > len(runs):
        notes.append(f"{len(everywhere) - len(runs):,} more of its runs are in other experiments, and are left out.")
    try:
        charts, table = _save(uri, title, query, runs, drawn, note)
    except MlflowException as error:
        notes = [f"The store takes no saved view ({brief(error)}), so the UI has its own layout."]
        charts = table = {"searchFilter": query}
    links = (
        f"{page}?{urlencode({'workflowType': 'machine_learning', 'compareRunsMode': mode, **key}, quote_via=quote)}"
        for mode, key in (("CHART", charts), ("TABLE", table))
    )
    return View(title, next(links), next(links), _link_to_comparison(client, everywhere) if sweep else None, notes)


def _link_to_comparison(client: MlflowClient, runs: Sequence[Run]) -> str | None:
    """It is with the sweep's first job, which is among the first to have started."""
    for info in (run.info for run in runs[:-21:-1]):
        try:
            if client.list_artifacts(info.run_id, SUBFOLDER):
                return f"/#/experiments/{info.experiment_id}/runs/{info.run_id}/artifacts/{SUBFOLDER}/comparison.png"
        except Exception:  # Artifacts may be where this machine cannot read them, and the view does without.
            break
    return None


def _save(
    uri: str, title: str, query: str, runs: Sequence[Run], drawn: Sequence[Run], note: str
) -> list[dict[str, str]]:
    """The options of the links to the charts and to the table. These are one view, unless runs are left out."""
    client, names = connect(uri), [run.info.run_name for run in runs]
    swept = differing([_given(run) for run in runs], names, GROUPS)
    metrics = {name for run in runs for name in run.data.metrics}
    metrics |= _add_magnitudes(uri, drawn) | _add_numbers(uri, runs, swept)
    _colour(client, drawn)
    charted = dict.fromkeys(name for run in runs for name in content.charted(list(run.data.metrics)))
    kinds = {name: _kind(runs, name) for name in charted}
    views = [(title, title.removeprefix("the sweep ").removeprefix("the "), query, "")]
    if note:
        chosen = ", ".join(f"'{run.info.run_id}'" for run in drawn)
        views = [
            (f"part of {title}", f"{len(drawn)} of {len(runs)} runs", f"attributes.run_id IN ({chosen})", note),
            (title, f"first {MOST_RUNS} of {len(runs)} runs", query, "the runs loaded so far"),
        ]
    options = []
    for identity, name, search, text in views:
        key, now = f"ropex-{hashlib.sha256(identity.encode()).hexdigest()[:12]}", int(1000 * time.time())
        state = json.dumps(layout.state(search, text, swept, kinds, metrics, bool(query)))
        packed = "deflate;" + base64.b64encode(zlib.compress(state.encode())).decode()
        saved = {"name": f"ropex: {name}{f' of {title}' * bool(note)}", "createdAt": now, "updatedAt": now}
        client.set_experiment_tag(runs[0].info.experiment_id, _VIEW_TAG + key, json.dumps(saved | {"state": packed}))
        options.append({"viewStateShareKey": key})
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
    settings = grouped(runs, lambda run: frozenset(pair for pair in _given(run).items() if pair[0] not in POOLED))
    if len(settings) <= MOST_RUNS:
        return [setting[-1] for setting in settings], f"one run of each of {len(settings)} settings"

    def size(run: Run) -> float:
        gaps = [abs(run.data.metrics[name]) for name in content.charted(list(run.data.metrics))]
        return gaps[0] if gaps and math.isfinite(gaps[0]) and run.info.status == "FINISHED" else math.inf

    best = sorted(settings, key=lambda setting: sum(map(size, setting)) / len(setting))[:MOST_RUNS]
    return [setting[-1] for setting in best], f"the best {MOST_RUNS} of {len(settings):,} settings"


def _add_numbers(uri: str, runs: Sequence[Run], swept: Sequence[str]) -> set[str]:
    """MLflow sorts parameters as text, so 16 comes before 4. Those that are numbers become metrics too."""
    points: dict[str, list[Point]] = {run.info.run_id: [] for run in runs}
    added = set()
    for key in swept:
        name = content.legal_key(content.NUMBER + key)
        with contextlib.suppress(ValueError):
            values = [float(run.data.params.get(key, "None").replace("None", "nan")) for run in runs]
            added.add(name)
            for run, value in zip(runs, values, strict=True):
                if math.isfinite(value) and name not in run.data.metrics:
                    points[run.info.run_id].append(Point(name, value, run.info.start_time, 0))
    for run_id, new in points.items():
        if new:
            open_store(uri).log(run_id, new, {}, {})
    return added


def _of_sweep(sweep: str) -> str:
    """ropex's own tags need no quoting. Another is matched loosely, so that it stays text."""
    plain = "".join(c if c.isalnum() or c in "-_" else "_" for c in sweep)
    return f"tags.sweep {'=' if plain == sweep else 'LIKE'} '{plain}'"


def _search(client: MlflowClient, experiments: list[str], query: str, most: float = math.inf) -> list[Run]:
    """The latest first."""
    found, token, order = list[Run](), None, ["attributes.start_time DESC"]
    while experiments and len(found) < most:
        page = client.search_runs(
            experiments, query, max_results=int(min(most, 1000)), order_by=order, page_token=token
        )
        found += page
        if not (token := page.token):
            break
    return found


def _mark_experiments(client: MlflowClient) -> list[str]:
    """The ids of all experiments. Those with ropex's runs are told to open on them."""
    found = client.search_experiments()
    for experiment in found:
        if experiment.tags.get(KIND_TAG, "") in GUESSED_KINDS and _search(client, [experiment.experiment_id], _OURS, 1):
            with contextlib.suppress(MlflowException):  # On a server, it may be somebody else's.
                client.set_experiment_tag(experiment.experiment_id, KIND_TAG, KIND)
    return [experiment.experiment_id for experiment in found]


def _colour(client: MlflowClient, runs: Sequence[Run]) -> None:
    """The UI's colours are random, and often alike. A few runs get those of comparison.png, unless the user chose."""
    for run, colour in zip(reversed(runs), COLOURS if len(runs) <= len(COLOURS) else (), strict=False):
        if _COLOUR_TAG not in run.data.tags:
            client.set_tag(run.info.run_id, _COLOUR_TAG, colour)


def _add_magnitudes(uri: str, runs: Sequence[Run]) -> set[str]:
    """The first release did not log the metrics that the charts draw. They follow from those that it did."""
    client, added = connect(uri), set[str]()
    for run in runs:
        lacking = [m for m in content.charted(list(run.data.metrics)) if content.MAGNITUDE + m not in run.data.metrics]
        if not lacking or run.info.status == "RUNNING":
            continue
        calls = {point.step: point.value for point in client.get_metric_history(run.info.run_id, content.CALLS)}
        for name in lacking:
            history = sorted(client.get_metric_history(run.info.run_id, name), key=lambda point: point.step)
            points = list(content.magnitudes([Point(name, p.value, p.timestamp, p.step) for p in history], calls))
            ClientStore(uri).log(run.info.run_id, points, {}, {})
            added |= {point.metric for point in points}
    return added
