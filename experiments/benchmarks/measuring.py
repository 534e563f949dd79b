"""Timing, memory and the table of figures."""

import contextlib
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from experiments.markdown import table

RELEASE = "b07d22e"
ROOT = Path(__file__).resolve().parents[2]


@contextlib.contextmanager
def release_environment() -> Iterator[dict[str, str]]:
    """One in which Python imports the release's source, which comes from git."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE, "src", "conf"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield os.environ | {"PYTHONPATH": str(Path(folder, "src"))}


def seconds(action: Callable[[], Any]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def fastest(contenders: Mapping[str, Callable[[], float]], rounds: int = 5) -> dict[str, float]:
    """The least of what each returns. They take turns, so that a slow spell of the machine hits them alike."""
    times = [{name: measure() for name, measure in contenders.items()} for _ in range(rounds)]
    return {name: min(one[name] for one in times) for name in contenders}


def watched(command: Sequence[str], cores: int | None = None, **options: Any) -> tuple[float, float]:
    """A command's seconds, and its own peak memory in bytes."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=options.pop("stdout", subprocess.DEVNULL), **options) as process:
        if cores is not None:
            process.cpu_affinity(process.cpu_affinity()[:cores])
        while process.poll() is None:
            try:
                peak = max(peak, process.memory_info().rss)
            except psutil.Error:
                break
            time.sleep(0.01)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - started, peak


def error(x: Any, truth: Any) -> float:
    """The mean distance of the replications from the truth, relative to it where it is not zero."""
    return float(np.linalg.norm(np.atleast_2d(x) - truth, axis=1).mean() / (np.linalg.norm(truth) or 1))


def figures(rows: Mapping[str, str]) -> str:
    return table(["Measure", "Result"], rows.items())
