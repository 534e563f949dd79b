"""What MLflow holds of a run: its parameters, its tags and its metrics."""

import hashlib
import math
import posixpath
import re
from collections.abc import Collection, Iterator, Sequence

from ropex.plots.conventions import LEVELS
from ropex.suite.config import settings as config
from ropex.suite.runs.curves import Curves, gaps_of
from ropex.suite.runs.folder import Result
from ropex.suite.runs.record import Record
from ropex.suite.tracking.entities import KEY_TAG, LAUNCH_TAG, Point

# A gap may be negative, and MLflow's x axis is logarithmic only for steps. So the gaps are logged twice more,
# as means of absolute values.
MAGNITUDE, BY_CALLS = "abs/", "abs_by_calls/"
NUMBER = "param/"  # a swept parameter as a metric, which the UI sorts by value
CALLS = "oracle_calls_inner"
_WITH_SPREAD = ("optimality_gap", "feasibility_gap", CALLS, "oracle_calls_outer")
ERROR = "relative_error"
_IN_FULL = (ERROR, "relative_gap", *LEVELS)
_LONGEST_KEY, _LONGEST_PARAMETER, _LONGEST_TAG = 250, 6000, 5000


def legal_key(key: str) -> str:
    """MLflow takes letters, digits, spaces and `_-.:/`, in the form of a relative path. Others become underscores."""
    name = re.sub(r"[^/\w.\- :]", "_", key)
    if posixpath.normpath(name) != name or name.startswith(("/", "..")) or name == ".":
        name = re.sub(r"/|^\.", "_", name) or "_"
    return name if len(name) <= _LONGEST_KEY else _with_digest(name, key)


def _with_digest(name: str, origin: str) -> str:
    return f"{name[: _LONGEST_KEY - 7]} {hashlib.sha256(_text(origin).encode()).hexdigest()[:6]}"


def _text(value: object) -> str:
    """A file's name may hold bytes that are no text."""
    return str(value).encode(errors="backslashreplace").decode()


def parameters(settings: config.Settings, record: Record) -> dict[str, str]:
    """Keys that MLflow would make alike are told apart by a digest, and those that were legal keep their names."""
    found: dict[str, str] = {}
    pairs = [*config.parameters(settings, record.tags, record.iterations), *(record.chosen or {}).items()]
    for key, value in sorted(pairs, key=lambda pair: legal_key(pair[0]) != pair[0]):
        name = legal_key(key)
        found[name if name not in found else _with_digest(name, key)] = _text(value)[:_LONGEST_PARAMETER]
    return found


def opening_tags(record: Record) -> dict[str, str]:
    commit = {"mlflow.source.git.commit": record.git_commit} if record.git_commit else {}
    return {
        KEY_TAG: record.key,
        LAUNCH_TAG: record.launch or "none",
        **record.tags,
        "mlflow.source.name": "ropex",
        **commit,
    }


def closing_tags(record: Record, result: Result | None) -> dict[str, str]:
    tags: dict[str, object] = {"error": record.error, "status": "diverged" if record.diverged else None}
    if result is not None:
        tags |= {legal_key(f"{name}.kind"): kind for name, kind in result["gap_kinds"].items()}
        tags |= {"status": result["status"], "message": result["message"], "path": result["path"]}
        tags |= {"solved_by": result.get("method"), "inner_unique": result.get("inner_unique")}
        tags["reading"] = result["details"].get("reading")
        tags["checks"] = "\n".join(result["details"].get("checks", ()))
        tags["warnings"] = "\n".join(result["warnings"])
    return {key: _text(value)[:_LONGEST_TAG] for key, value in tags.items() if value not in (None, "")}


def charted(measures: Collection[str]) -> list[str]:
    """Those that `ropex ui` draws."""
    return [ERROR] * (ERROR in measures) + [name for name in gaps_of(measures) if name not in LEVELS]


def size_of(measure: str) -> str:
    """The metric that has its absolute value."""
    return measure if measure == ERROR else MAGNITUDE + measure


def points(curves: Curves, times: Sequence[int], complete: bool) -> Iterator[Point]:
    """Means across replications. Points are MLflow's main cost, so lesser measures get every fourth."""
    steps, leading = curves.iterations.tolist(), charted(list(curves.values))
    every = range(len(steps))
    some = sorted({*every[::4], *every[-1:]}) if complete else every[::4]

    def series(name: str, values: Sequence[float], rows: Sequence[int]) -> list[Point]:
        key = legal_key(name)
        found = [Point(key, values[i], times[i], steps[i]) for i in rows if math.isfinite(values[i])]
        if complete and found and not math.isfinite(values[-1]):  # MLflow shows the last value as the result.
            found.append(Point(key, math.nan, times[-1], steps[-1]))
        return found

    calls = dict(zip(steps, curves.mean(CALLS).tolist(), strict=True))
    for name in curves.values:
        means = curves.mean(name).tolist()
        yield from series(name, means, every if name in (*_WITH_SPREAD, *_IN_FULL) else some)
        if name in _WITH_SPREAD:
            yield from series(f"{name}_std", curves.spread(name).tolist(), every if name.endswith("_gap") else some)
        if name in leading:
            sizes = series(size_of(name), curves.size(name).tolist(), every)
            yield from sizes * (size_of(name) != name)
            latest = {round(calls[point.step]): point for point in sizes}  # Of rows with equal calls, the last counts.
            for count, point in list(latest.items())[: None if complete else -1]:
                yield point._replace(metric=BY_CALLS + name, step=count)
