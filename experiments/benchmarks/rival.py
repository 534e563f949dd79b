"""Time to equal accuracy, against the package of Cortild, Marschner and Staudigl."""

import contextlib
import functools
import io
import itertools
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import Regularization_Methods_for_HVIs as hvi

import ropex
from experiments.benchmarks.measuring import error, fastest, seconds
from experiments.markdown import table

FAMILIES = ("least_norm", "monotone_game", "skew", "shared_equations", "shared_complementarity")
TRIAL_SECONDS, FINAL_SECONDS = 0.3, 5.0


def _operator(operator: Any) -> Any:
    affine = operator.as_affine() if isinstance(operator, ropex.LeastSquares) else operator
    matrix = affine.matrix if isinstance(affine.matrix, np.ndarray) else affine.matrix.toarray()
    return hvi.LipschitzMonotoneOperator(lambda x: matrix @ x + affine.offset, float(np.linalg.norm(matrix, 2)))


def _run(problem: ropex.Problem, settings: tuple[float, float, float], limit: float) -> tuple[float, float]:
    """The least error of any iterate within the time limit, and when it was reached."""
    scale, exponent, proximal = settings
    box: Any = problem.domain
    cone = hvi.MaximallyMonotoneOperator(lambda x, step: np.clip(x, box.lower, box.upper))
    inner, outer = _operator(problem.inner), _operator(problem.outer)
    regularisation = hvi.Scheduler(exponent, scale * inner.get_L() / outer.get_L())
    algorithm = hvi.Algorithm(hvi.Problem(outer, inner + cone), 10**9, regularisation, hvi.Scheduler(2, 0.1))
    moments: list[float] = []

    def until_limit(steps: range) -> Iterator[int]:
        for step in steps:
            moments.append(time.perf_counter())
            if moments[-1] - moments[0] > limit:
                return
            yield step

    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        iterates = algorithm.solve(problem.start, 0.7, proximal * inner.get_L(), progress=until_limit)
    errors = np.nan_to_num([error(x, problem.reference.solution) for x in iterates], nan=np.inf)
    return float(errors.min()), moments[int(errors.argmin())] - moments[0]


def _our_time(problem: ropex.Problem, accuracy: float) -> float:
    """That of the whole call, with the smallest budget in a doubling series that is accurate enough."""
    for budget in (50 * 2**i for i in range(13)):
        solve = functools.partial(ropex.solve, problem, "adaptive", max_evaluations=budget, gaps="none", checkpoints=1)
        if error(solve().x, problem.reference.solution) <= accuracy:
            return fastest({"ours": functools.partial(seconds, solve)})["ours"]
    return np.inf


def section() -> str:
    rows = []
    grid = list(itertools.product((0.01, 0.1, 1.0), (0.55, 0.75, 1.0), (0.1, 0.3, 1.0)))
    for family in FAMILIES:
        problem = getattr(ropex.gallery, family)(40, 0)
        problem.start = np.full(40, 0.5)  # The package's inner loop stops at once when it starts at the origin.
        functions = [_operator(operator).evaluate_smooth for operator in (problem.inner, problem.outer)]
        plain = ropex.Problem(
            functions[0], functions[1], problem.domain, start=problem.start, reference=problem.reference
        )
        accuracy, theirs = _run(
            problem, min(grid, key=lambda settings: _run(problem, settings, TRIAL_SECONDS)[0]), FINAL_SECONDS
        )
        ours = [_our_time(one, accuracy) for one in (problem, plain)]
        rows.append((f"`{family}`", f"{accuracy:.0e}", *(f"{value:.3f}" for value in (theirs, *ours))))
    return (
        "Gallery problems of 40 variables. The package runs its forward-backward scheme with the true Lipschitz "
        f"constants and the best of {len(grid)} settings, picked by trials against x* that are not charged to it. Its "
        f"accuracy is that of its best iterate within {FINAL_SECONDS:g} s. ropex runs `adaptive`, on compiled "
        "operators and on the very NumPy functions that the package gets.\n\n"
        + table(
            ["Problem", "Relative error", "The package, s", "ropex compiled, s", "ropex on NumPy functions, s"], rows
        )
    )
