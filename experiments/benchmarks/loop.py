"""The compiled loop on the traffic problem, against NumPy and against C."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ropex
from experiments.benchmarks.measuring import fastest, seconds
from experiments.markdown import table
from ropex.native.random import bit_generator
from ropex.problems.traffic import DEMAND, LINK_ROUTE, PAIR_ROUTE, UPPER

K = 5_000_000


def numpy_loop(iterations: int, gamma: float, eta: float, shape: tuple[int, ...] = ()) -> None:
    """Algorithm 1 as one would first write it. With a shape, it is vectorised across replications."""
    rng, demand = np.random.default_rng(0), np.array(DEMAND)
    x = np.broadcast_to(UPPER / 2, (*shape, 8))
    total, zeros, before = x.copy(), np.zeros((*shape, 2)), None
    for _ in range(iterations):
        h, u = x[..., :6], x[..., 6:]
        costs = (1 + 0.15 / 400 * (h @ LINK_ROUTE.T)) @ LINK_ROUTE
        F = np.concatenate([costs - u @ PAIR_ROUTE, h @ PAIR_ROUTE.T - demand - rng.standard_normal((*shape, 2))], -1)
        H = np.concatenate([0.15 / 400 * (rng.uniform(0, 2, (*shape, 6)) @ LINK_ROUTE.T) @ LINK_ROUTE, zeros], -1)
        G = F + eta * H
        x = np.clip(x - gamma * (G if before is None else 2 * G - before), 0, UPPER)
        before = G
        total += x


def _c_loop(folder: str, solution: ropex.Solution) -> Callable[[], float] | None:
    if (compiler := shutil.which("cc")) is None:
        return None
    library = Path(folder) / "loop.so"
    flags = "-O3", "-march=native", "-ffast-math", "-shared", "-fPIC"
    subprocess.run([compiler, *flags, "-o", library, Path(__file__).with_name("traffic_loop.c"), "-lm"], check=True)
    run, average, seed = ctypes.CDLL(str(library)).run, np.zeros(8), bit_generator(0, 0).state["state"]["state"]
    steps = [ctypes.c_double(solution.details[name]) for name in ("step_size", "eta")]

    def measure() -> float:
        elapsed = seconds(lambda: run(ctypes.c_int64(K), *steps, seed.ctypes, average.ctypes))
        np.testing.assert_allclose(average, solution.x, rtol=1e-6)  # The same noise gives the same answer.
        return elapsed / K

    return measure


def section() -> str:
    def ours(replications: int, threads: int) -> ropex.Solution:
        return ropex.solve(ropex.traffic(), "ropex", iterations=K, replications=replications, threads=threads)

    single = ours(1, 1)
    gamma, eta = single.details["step_size"], single.details["eta"]
    plain, in_c = "plain NumPy", "C, specialised by hand"
    contenders = {
        plain: lambda: seconds(lambda: numpy_loop(20_000, gamma, eta)) / 20_000,
        "NumPy, vectorised across 10 replications": lambda: (
            seconds(lambda: numpy_loop(20_000, gamma, eta, (10,))) / 200_000
        ),
        "ropex, 1 replication": lambda: ours(1, 1).solve_seconds / K,
        "ropex, 10 replications": lambda: ours(10, 1).solve_seconds / K / 10,
        "ropex, default run on 2 cores": lambda: ours(10, 2).solve_seconds / K / 10,
    }
    with tempfile.TemporaryDirectory() as folder:
        if compiled := _c_loop(folder, single):
            contenders[in_c] = compiled
        times = fastest(contenders, rounds=7)
    peers = {"NumPy": (plain, ",.0f")} | ({"C": (in_c, ".2f")} if in_c in times else {})
    rows = [
        (name, f"{1e9 * time:,.1f}", *(format(times[peer] / time, form) for peer, form in peers.values()))
        for name, time in sorted(times.items(), key=lambda item: -item[1])
    ]
    return (
        f"`traffic` with K = {K:,}: the best of 7 alternating rounds, on one core unless stated. The C loop (`-O3 "
        "-march=native -ffast-math`) takes one replication at a time, draws the same noise, and is checked to give "
        "the same answer. ropex puts up to eight replications in vector lanes, and fuses the loop of a single "
        "one.\n\n"
        + table(["Loop", "ns for an iteration of a replication", *(f"Times as fast as {p}" for p in peers)], rows)
    )
