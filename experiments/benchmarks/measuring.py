"""Timing, memory and the table of figures."""

import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import psutil

from experiments.markdown import table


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
