"""A stage's metrics, for DVC."""

import json
from collections.abc import Mapping

from experiments.locations import RESULTS
from ropex.suite.files import write_text


def write_summary(name: str, summary: Mapping[str, object]) -> None:
    """DVC rounds a number to five decimals, and has no setting for that. So a small one is written as text."""
    shown = {key: f"{v:.4e}" if isinstance(v, float) and 0 < abs(v) < 1e-3 else v for key, v in summary.items()}
    write_text(RESULTS / f"{name}.json", json.dumps(shown, indent=2) + "\n")
