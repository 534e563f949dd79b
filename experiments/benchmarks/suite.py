"""What the command line costs beyond the solve, and how time and memory grow."""

import functools
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import ropex
from experiments.benchmarks.measuring import fastest, figures, seconds, watched


def _command(folder: str, *arguments: str, cores: int | None = None) -> tuple[float, float]:
    return watched([sys.executable, "-m", "ropex", *arguments], cores, cwd=folder)


def _default(folder: str, index: int) -> tuple[float, float]:
    """Its seconds, and those of them that are not the solve's."""
    whole = _command(folder, f"hydra.run.dir=default/{index}")[0]
    return whole, whole - json.loads(Path(folder, f"default/{index}/run.json").read_text())["solve_seconds"]


def _sweep(folder: str, runs: int) -> tuple[float, float]:
    return _command(folder, "-m", "iterations=10000", f"seed=range({runs})")


def _study(folder: str) -> tuple[float, float]:
    """The seconds of the study that `ropex init` writes, and of a second call."""
    _command(folder, "init", "paper")
    first, *later = (_command(f"{folder}/paper", "study", "study.yaml")[0] for _ in range(4))
    return first, min(later)


def _cube(size: int) -> ropex.Problem:
    inner = ropex.Affine(np.arange(size) % 2, np.full(size, -0.5))
    return ropex.Problem(inner, ropex.Affine(1.0, np.ones(size)), ropex.Box(-1, 1, size))


def _growth() -> dict[str, float]:
    solves = {
        "iterations": lambda factor: ropex.solve(
            ropex.traffic(), "ropex", iterations=factor * 2_000_000, replications=10
        ),
        "replications": lambda factor: ropex.solve(
            ropex.traffic(), "ropex", iterations=10**6, replications=factor * 16
        ),
        "variables": lambda factor: ropex.solve(_cube(factor * 10_000), "ropex", iterations=20_000),
    }
    growth = {}
    for name, solve in solves.items():
        times = fastest({str(f): functools.partial(seconds, functools.partial(solve, f)) for f in (1, 10)}, rounds=3)
        growth[name] = times["10"] / times["1"]
    return growth


def section() -> str:
    with tempfile.TemporaryDirectory() as folder:
        _command(folder, "iterations=10")
        default, outside = min(_default(folder, index) for index in range(5))
        few, many = map(min, zip(*((_sweep(folder, 10), _sweep(folder, 100)) for _ in range(3)), strict=True))
        overhead = (many[0] - few[0]) / 90
        short, long = (_command(folder, f"iterations={k}")[1] for k in (5 * 10**6, 5 * 10**7))
        sweep = "-m", "iterations=200000000", "replications=8", "seed=range(6)", "hydra/launcher=joblib"
        one, two = (_command(folder, *sweep, cores=cores)[0] for cores in (1, 2))
        helping = min(_command(folder, "--help")[0] for _ in range(3))
        study, again = _study(folder)
    growth = _growth() | {"runs": many[0] / few[0]}
    found = {
        "The default command, and the part outside its solve": f"{default:.1f} s, {outside:.1f} s",
        "`ropex --help`": f"{helping:.1f} s",
        "One more small run in a sweep": f"{overhead:.2f} s",
        "What a sweep pays once, mostly for imports": f"{few[0] - 10 * overhead:.1f} s",
        "A parallel sweep on one core and on two": f"{one:.0f} s, {two:.0f} s",
        "The study that `ropex init` writes, and a second call": f"{study:.0f} s, {again:.1f} s",
        **{f"Time with ten times the {name}": f"{ratio:.1f} times" for name, ratio in growth.items()},
        "Memory, and with ten times the iterations": f"{short / 1e6:.0f} MB, {long / 1e6:.0f} MB",
        "Memory, and with ten times the runs": f"{few[1] / 1e6:.0f} MB, {many[1] / 1e6:.0f} MB",
    }
    return (
        "Whole `ropex` commands with MLflow and artifacts on, in a store that exists. The default command is the best "
        "of 5. A run's cost is the difference between sweeps of 100 and of 10 runs of 10,000 iterations, each the best "
        "of 3. The parallel sweep has 6 runs of 2×10⁸ iterations. Growth with iterations, replications and variables "
        "(10⁴ to 10⁵) is that of `ropex.solve`. The longer vectors may outgrow the processor's cache. Memory is the "
        "command's own, without the second process in which a single run draws its figure.\n\n" + figures(found)
    )
