"""A saved view of runs, in the form that MLflow 3.18 gives it."""

from collections.abc import Collection, Mapping, Sequence

from ropex.suite.tracking import content

# The UI loads this many runs at first, and a chart with more curves cannot be read.
MOST_RUNS = 100


def state(
    query: str, note: str, swept: Sequence[str], kinds: Mapping[str, str], metrics: Collection[str], is_sweep: bool
) -> dict[str, object]:
    """`kinds` has the charted measures, each with a remark if it is a bound. `note` says which runs are shown."""
    axes = {content.MAGNITUDE: "iterations", content.BY_CALLS: "oracle calls"}
    charts = [_chart(prefix + name, prefix, "log") for prefix in axes for name in kinds]
    # A chart has no title of its own, and a section's is cut short. So each remark is an empty section.
    remarks = [note.capitalize()] * bool(note) + [f"{kind}: {name}" for name, kind in kinds.items() if kind]
    sections = [_section(f"remark-{index}", text, 1) | {"display": False} for index, text in enumerate(remarks)]
    sections += [_section(prefix, f"Absolute values against {axis}", 2) for prefix, axis in axes.items()]
    if swept:  # Beside charts, the list of runs shows only their names.
        table = {"type": "DIFFERENCE", "compareGroups": ["Parameters"], "chartName": "Parameters that differ"}
        charts.append(_chart("", "swept", "linear") | table | {"showDifferencesOnly": True})
        sections.append(_section("swept", "Swept parameters", 1))
    # The UI would add a chart on linear axes for each metric that has none, so the others wait in a closed section.
    charts += [_chart(name, "others", "linear") for name in sorted({*metrics} - {c["metricKey"] for c in charts})]
    sections.append(_section("others", "All metrics, with their signs", 3) | {"display": False})
    widths = _columns(swept, kinds, metrics)
    return {
        "searchFilter": query,
        "orderByKey": "attributes.start_time",
        "orderByAsc": is_sweep,
        "selectedColumns": list(widths),
        "columnOrder": list(widths),
        "columnWidths": widths,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": charts,
        "compareRunSections": sections,
        "isAccordionReordered": True,
    }


def _columns(swept: Sequence[str], kinds: Mapping[str, str], metrics: Collection[str]) -> dict[str, int]:
    """With their widths in pixels."""
    widths = {}
    for key in swept:
        group, name = ("metrics", content.NUMBER + key) if content.NUMBER + key in metrics else ("params", key)
        widths[f"{group}.`{name}`"] = max(110, 30 + 7 * len(name))
    for name, kind in kinds.items():
        widths |= {f"tags.`{name}.kind`": 155} if kind else {}
        widths[f"metrics.`{name}`"] = 185  # A narrower column would cut the exponent off a number.
    return widths | {"tags.`status`": 110}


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
