"""A sweep as a saved view of the MLflow UI: its runs, its swept parameters, and its gaps on logarithmic axes."""

import base64
import contextlib
import hashlib
import json
import time
import zlib
from collections.abc import Sequence
from urllib.parse import urlencode

from ropex.errors import RopexError
from ropex.plots.conventions import COLOURS
from ropex.suite.config.settings import GROUPS
from ropex.suite.sweeps.launch import differing
from ropex.suite.tracking import content
from ropex.suite.tracking.backend import GUESSED_KINDS, KEY_TAG, KIND, KIND_TAG, Point

# MLflow's names come through this module, which sets its defaults first.
from ropex.suite.tracking.client import ClientStore, MlflowClient, MlflowException, Run, connect

_VIEW_TAG, _COLOUR_TAG = "mlflow.sharedViewState.", "mlflow.runColor"
_OURS = f"tags.`{KEY_TAG}` != ''"
# The UI loads this many runs at first, and a chart with more curves cannot be read.
MOST_RUNS = 100


def save_view(uri: str, sweep: str | None) -> tuple[str, str]:
    """Save the view of a sweep, by default the latest. Returns what it shows, and its link without the host."""
    client = connect(uri)
    experiments = _mark_experiments(client)
    queries = [_of_sweep(sweep)] if sweep else [f"{_OURS} AND tags.sweep != ''", _OURS]
    newest = (run for query in queries for run in _search(client, experiments, query, 1))
    if (latest := next(newest, None)) is None:
        raise RopexError(f"{uri} holds no run of {'that sweep. Send it with ropex upload' if sweep else 'ropex yet'}")
    sweep, experiment = latest.data.tags.get("sweep"), latest.info.experiment_id
    query = _of_sweep(sweep) if sweep else ""
    runs = _search(client, [experiment], query or _OURS, MOST_RUNS)
    metrics = {name for run in runs for name in run.data.metrics} | _add_magnitudes(uri, runs)
    _colour(client, runs)
    title = f"the sweep {sweep}" if sweep else "the latest runs"
    key, now = f"ropex-{hashlib.sha256(title.encode()).hexdigest()[:12]}", int(1000 * time.time())
    state = "deflate;" + base64.b64encode(zlib.compress(json.dumps(_state(query, runs, metrics)).encode())).decode()
    saved = {"name": f"ropex: {sweep or 'latest runs'}", "createdAt": now, "updatedAt": now, "state": state}
    client.set_experiment_tag(experiment, _VIEW_TAG + key, json.dumps(saved))
    options = {"workflowType": "machine_learning", "compareRunsMode": "CHART", "viewStateShareKey": key}
    return title, f"/#/experiments/{experiment}/runs?{urlencode(options)}"


def _of_sweep(sweep: str) -> str:
    """ropex's own tags need no quoting. Another is matched loosely, so that it stays text."""
    plain = "".join(c if c.isalnum() or c in "-_" else "_" for c in sweep)
    return f"tags.sweep {'=' if plain == sweep else 'LIKE'} '{plain}'"


def _search(client: MlflowClient, experiments: list[str], query: str, most: int) -> list[Run]:
    order = ["attributes.start_time DESC"]
    return list(client.search_runs(experiments, query, max_results=most, order_by=order)) if experiments else []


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
    """Release 0.1.0 did not log the metrics that the charts draw. They follow from those that it did."""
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


def _state(query: str, runs: Sequence[Run], metrics: set[str]) -> dict[str, object]:
    """In the form in which MLflow 3.18 saves a view."""
    measures = list(dict.fromkeys(name for run in runs for name in content.charted(list(run.data.metrics))))
    swept = differing([run.data.params for run in runs], [run.info.run_name for run in runs], GROUPS)
    bounds = [name for name in measures if any(run.data.tags.get(f"{name}.kind") == "upper_bound" for run in runs)]
    note = f". Some of {' and '.join(bounds)} are upper bounds" if bounds else ""
    axes = {content.MAGNITUDE: "iterations", content.BY_CALLS: "oracle calls"}
    charts = [_chart(prefix + name, prefix, "log") for prefix in axes for name in measures]
    sections = [_section(prefix, f"Absolute values against {axis}{note}", 2) for prefix, axis in axes.items()]
    if swept:  # Beside charts, the list of runs shows only their names.
        table = {"type": "DIFFERENCE", "compareGroups": ["Parameters"], "chartName": "Parameters that differ"}
        charts.append(_chart("", "swept", "linear") | table | {"showDifferencesOnly": True})
        sections.append(_section("swept", "Swept parameters", 1))
    # The UI would add a chart on linear axes for each metric that has none, so the others wait in a closed section.
    charts += [_chart(name, "others", "linear") for name in sorted(metrics - {chart["metricKey"] for chart in charts})]
    sections.append(_section("others", "All metrics, with their signs", 3) | {"display": False})
    columns = [f"params.`{key}`" for key in swept] + [f"metrics.`{name}`" for name in measures] + ["tags.`status`"]
    return {
        "searchFilter": query,
        "orderByKey": "attributes.start_time",
        "orderByAsc": bool(query) and len(runs) < MOST_RUNS,
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": dict.fromkeys(columns, 200),  # A narrower column would cut the exponent off a number.
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": charts,
        "compareRunSections": sections,
        "isAccordionReordered": True,
    }


def _section(key: str, name: str, columns: int) -> dict[str, object]:
    return {"uuid": key, "name": name, "display": True, "isReordered": True, "columns": columns, "cardHeight": 360}


def _chart(metric: str, section: str, scale: str) -> dict[str, object]:
    is_curve = metric != "solve_seconds"
    return {
        "uuid": f"chart-{metric}",
        "type": "LINE" if is_curve else "BAR",
        "metricKey": metric,
        "metricSectionId": section,
        "scaleType": scale,
        "xAxisKey": "step",
        "xAxisScaleType": "log",
        "useGlobalXaxisKey": False,
        "lineSmoothness": 0,
        "runsCountToCompare": MOST_RUNS,
        "isGenerated": False,
        "deleted": False,
    }
