"""What fitted models cost and gain as a problem grows, beside the epochs on the same samples."""

import tracemalloc
from unittest import mock

import numpy as np

import ropex
from experiments.benchmarks.measuring import error
from experiments.markdown import table
from ropex.methods.routing import facts

SAMPLES, SIZES = 100_000, (20, 100, 200, 400, 600)


def _row(size: int) -> tuple[str, ...]:
    problem = ropex.gallery.matrix_game(size, 0, 1.0)
    truth = problem.reference.solution

    def solve(method: ropex.Adaptive | ropex.Tikhonov) -> ropex.Solution:
        return ropex.solve(problem, method, max_evaluations=SAMPLES, gaps="none", checkpoints=1, check=False)

    epochs = solve(ropex.Adaptive(polish=False))
    with mock.patch.object(facts, "MODEL_SIZE", max(SIZES)):
        models = solve(ropex.Adaptive())
        tracemalloc.start()
        solve(ropex.Adaptive())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    sampling = solve(ropex.Tikhonov(step_size=1e-9)).solve_seconds
    errors = (f"{error(one.x, truth):.2g}" for one in (models, epochs))
    own = np.format_float_positional(models.solve_seconds - sampling, precision=2, fractional=False, trim="-")
    seconds = own, f"{models.solve_seconds / epochs.solve_seconds:.0f}"
    return str(size), *errors, *seconds, f"{peak / 1e9:.2f}"


def section() -> str:
    _row(SIZES[0])  # It compiles the kernels.
    header = ["Variables", "Models: error", "Epochs: error", "Own seconds", "Time over the epochs'", "Peak GB"]
    return (
        f"The gallery's `matrix_game` with a noise of 1 on F and on H, in one run of {SAMPLES:,} samples each. Errors "
        "are relative to the size of x*. The epochs are those of `polish=false`. The models' own seconds are without "
        "the time that `tikhonov` takes for as many samples, and the peak is that of their arrays. The default takes "
        f"models up to {facts.MODEL_SIZE} variables, and the limit was lifted for the last row.\n\n"
        + table(header, map(_row, SIZES))
    )
