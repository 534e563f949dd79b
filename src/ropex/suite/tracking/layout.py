"""A saved view of runs, in the form that MLflow 3.18 gives it."""

from collections.abc import Collection, Mapping, Sequence

from ropex.suite.tracking import content
from ropex.suite.tracking.entities import SWEEP_TAG

# The UI loads this many runs at first, and a chart with more curves cannot be read.
MOST_RUNS = 100
# The pixels of a letter in the table: as MLflow sets it, and in the smaller type of `ropex ui`'s own server.
LETTER, SMALL_LETTER = 8.3, 6.8
LONGEST_NUMBER = 24  # A narrower column would cut the exponent off.


def state(
    query: str,
    note: str,
    swept: Sequence[str],
    kinds: Mapping[str, str],
    metrics: Collection[str],
    sweeps: int,
    letter: float,
) -> dict[str, object]:
    """`kinds` has the charted measures, each with a remark if it is a bound. `note` says which runs are shown."""
    axes = {content.MAGNITUDE: "iterations", content.BY_CALLS: "oracle calls"}
    charts = [_chart(content.size_of(name), content.MAGNITUDE, "log") for name in kinds]
    charts += [_chart(content.BY_CALLS + name, content.BY_CALLS, "log") for name in kinds]
    # A chart has no title of its own, and a section's is cut short. So each remark is an empty section.
    remarks = [note.capitalize()] * bool(note) + [f"{kind}: {name}" for name, kind in kinds.items() if kind]
    sections = [_section(f"remark-{index}", text, 1) | {"display": False} for index, text in enumerate(remarks)]
    sections += [
        _section(prefix, f"Absolute values against {axis}", min(len(kinds), 3) or 1) for prefix, axis in axes.items()
    ]
    if swept:  # Beside charts, the list of runs shows only their names.
        table = {"type": "DIFFERENCE", "compareGroups": ["Parameters"], "chartName": "Parameters that differ"}
        charts.append(_chart("", "swept", "linear") | table | {"showDifferencesOnly": True})
        sections.append(_section("swept", "Swept parameters", 1))
    # The UI would add a chart on linear axes for each metric that has none, so the others wait in a closed section.
    charts += [_chart(name, "others", "linear") for name in sorted({*metrics} - {c["metricKey"] for c in charts})]
    sections.append(_section("others", "All metrics, with their signs", 3) | {"display": False})
    letters = _columns(swept, kinds, metrics, sweeps)
    # Of the column with the date, only the status's icon is left.
    widths = {"attributes.`Run Name`": 215, "runDateAndNestInfo": 40}
    widths |= {name: round(16 + count * letter) for name, count in letters.items()}
    return {
        "searchFilter": query,
        "orderByKey": "attributes.start_time",
        "orderByAsc": sweeps > 0,
        "selectedColumns": list(letters),
        "columnOrder": list(widths),
        "columnWidths": widths,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": charts,
        "compareRunSections": sections,
        "isAccordionReordered": True,
    }


def _columns(swept: Sequence[str], kinds: Mapping[str, str], metrics: Collection[str], sweeps: int) -> dict[str, int]:
    """With their widths in letters. A run's name has its swept values, so their columns follow the results."""
    widths = {f"metrics.`{content.size_of(name)}`": LONGEST_NUMBER for name in kinds}
    widths[f"metrics.`{content.CALLS}`"] = len(content.CALLS) + 1
    for key in swept:
        group, name = ("metrics", content.NUMBER + key) if content.NUMBER + key in metrics else ("params", key)
        widths[f"{group}.`{name}`"] = max(14, len(name) + 2)
    widths |= {f"tags.`{SWEEP_TAG}`": 28} if sweeps > 1 else {}
    return widths | {"tags.`status`": 17} | {f"tags.`{name}.kind`": 22 for name, kind in kinds.items() if kind}


def _section(key: str, name: str, columns: int) -> dict[str, object]:
    return {"uuid": key, "name": name, "display": True, "isReordered": True, "columns": columns, "cardHeight": 360}


def _chart(metric: str, section: str, scale: str) -> dict[str, object]:
    is_curve = metric != "solve_seconds" and not metric.startswith(content.NUMBER)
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
