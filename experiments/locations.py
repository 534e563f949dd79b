"""Where the stages leave their tables for the report."""

from pathlib import Path

RESULTS, TIMINGS = Path("outputs/results"), Path("outputs/timings")
