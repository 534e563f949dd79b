"""What runs get in order to be shown: colours, their swept numbers as metrics, and metrics that a release left out."""

import colorsys
import contextlib
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ropex.plots.conventions import COLOURS
from ropex.suite.runs.curves import Curves
from ropex.suite.tracking import content
from ropex.suite.tracking.client import MlflowException, Run, Store
from ropex.suite.tracking.entities import Point

# MLflow's tag, and the value that ropex last gave it. Where the two differ, the user has chosen.
_COLOUR_TAG, _GIVEN_TAG = "mlflow.runColor", "ropex.colour"
_LIGHTNESS = 0.22, 0.68


def colour(store: Store, sweeps: Sequence[Sequence[Run]]) -> None:
    """The UI's colours are random, and often alike. A few runs get distinct ones, and several sweeps a hue each."""
    for index, runs in enumerate(sweeps):
        shades = _shades(index / len(sweeps), len(runs)) if len(sweeps) > 1 else COLOURS * (len(runs) <= len(COLOURS))
        for run, shade in zip(reversed(runs), shades, strict=False):
            now = run.data.tags.get(_COLOUR_TAG)
            if now != shade and now in (None, run.data.tags.get(_GIVEN_TAG), *COLOURS):
                store.log(run.info.run_id, [], {}, {_COLOUR_TAG: shade, _GIVEN_TAG: shade})


def _shades(turn: float, count: int) -> tuple[str, ...]:
    """From blue on, around the circle of hues."""
    dark, light = _LIGHTNESS
    shades = (
        colorsys.hls_to_rgb((0.58 + turn) % 1, dark + (light - dark) * (i + 0.5) / count, 0.9) for i in range(count)
    )
    return tuple("#" + bytes(round(255 * part) for part in shade).hex() for shade in shades)


def add_numbers(store: Store, runs: Sequence[Run], swept: Sequence[str]) -> set[str]:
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
            store.log(run_id, new, {}, {})
    return added


def add_magnitudes(store: Store, runs: Sequence[Run]) -> set[str]:
    """The first release did not log the metrics that the charts draw. They follow from the stored trace."""
    added = set[str]()
    for run in runs:
        known = run.data.metrics
        if run.info.status == "RUNNING" or all(content.size_of(name) in known for name in content.charted(known)):
            continue
        with contextlib.suppress(MlflowException, OSError), tempfile.TemporaryDirectory() as folder:
            curves = Curves.read(Path(store.client.download_artifacts(run.info.run_id, "trace.csv", folder)))
            every = content.points(curves, [run.info.start_time] * len(curves.iterations), complete=True)
            points = [point for point in every if point.metric not in known and point.metric.startswith("abs")]
            store.log(run.info.run_id, points, {}, {})
            added |= {point.metric for point in points}
    return added
