"""The cost of an iteration on a large sparse problem, against its bare matrix products."""

import json
import sys
import tempfile

import numpy as np
from scipy import sparse

import ropex
from experiments.benchmarks.measuring import fastest, figures, seconds, watched

SIZE, PER_ROW, EVALUATIONS = 10**6, 10, 500


def _measure() -> dict[str, float]:
    rng, rows = np.random.default_rng(0), SIZE // 2
    columns = np.sort(rng.integers(0, SIZE, (rows, PER_ROW), dtype=np.int32)).ravel()
    starts = np.arange(0, len(columns) + 1, PER_ROW, dtype=np.int32)
    matrix = sparse.csr_array((rng.standard_normal(len(columns)), columns, starts), shape=(rows, SIZE))
    x = rng.uniform(0, 1, SIZE)
    problem = ropex.builders.least_norm(matrix, matrix @ x, ropex.Box(0, 1, SIZE))

    def solve() -> float:
        return (
            ropex.solve(problem, ropex.Adaptive(polish=False), max_evaluations=EVALUATIONS, checkpoints=2).solve_seconds
            / EVALUATIONS
        )

    def products() -> float:
        return seconds(lambda: [(matrix.T @ (matrix @ x))[0] for _ in range(EVALUATIONS)]) / EVALUATIONS

    return fastest({"iteration": solve, "products": products}, rounds=2)


def section() -> str:
    with tempfile.TemporaryFile("w+") as output:
        peak = watched([sys.executable, "-m", __name__], stdout=output)[1]
        output.seek(0)
        times = json.load(output)
    found = {
        "Memory": f"{peak / 1e9:.2f} GB",
        "An iteration, and the bare products": f"{1e3 * times['iteration']:.1f} ms, {1e3 * times['products']:.1f} ms",
    }
    return (
        f"Least-norm least squares on a box, with 10⁶ variables and a random matrix of 500,000 rows with {PER_ROW} "
        f"entries each. An iteration is the adaptive method's solve time with `polish=false` over its {EVALUATIONS} "
        "evaluations, with its set-up and its acceleration. The bare products are SciPy's `A.T @ (A @ x)`. Memory is "
        "the peak of the whole process. With fewer entries in a row the products weigh less, and the ratio rises.\n\n"
        + figures(found)
    )


if __name__ == "__main__":
    print(json.dumps(_measure()))
