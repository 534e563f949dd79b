"""The ranking's stage: run its study, and keep the errors that the report needs."""

import csv
import subprocess
import sys
from pathlib import Path

from experiments.locations import RESULTS
from experiments.summary import write_summary
from ropex.suite.files import write_rows

STUDY = Path(__file__).with_suffix(".yaml")
SCALES = {
    "full": ["hydra/launcher=joblib"],
    "quick": ["collections=[quick]", "evaluations=500", "trials=2", "replications=2"],
}


def main(scale: str = "full") -> None:
    if code := subprocess.call([sys.executable, "-m", "ropex", "study", str(STUDY), *SCALES[scale]]):
        sys.exit(code)
    problems = {row["problem"]: row["variables"] for row in _rows("problems.csv")}
    # Without the seconds, the table is the same bytes on a rerun.
    rows = [
        {"variables": problems[row["problem"]]} | {key: one for key, one in row.items() if not key.endswith("seconds")}
        for row in _rows("results.csv")
    ]
    write_rows(RESULTS / "ranking/runs.csv", rows)
    write_rows(RESULTS / "ranking/tuning.csv", trials := _rows("tuning.csv"))
    failed = sum(not row["relative_error"] for row in rows)
    write_summary("ranking", {"runs": len(rows), "trials": len(trials), "failed": failed})


def _rows(name: str) -> list[dict[str, str]]:
    with Path("outputs/studies", STUDY.stem, name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
