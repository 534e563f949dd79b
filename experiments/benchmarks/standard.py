"""`ropex.solve` at its defaults on the field's standard problems, each beside its specialist."""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import ropex
from experiments.data import programs, standard
from experiments.data.standard import Contest
from experiments.markdown import table

# The solvers were developed on the other photograph, and on seed 0.
PHOTOGRAPH, SEED = "flower", 1
# A run this short is repeated, and its least time counts.
SHORT_SECONDS, ROUNDS = 5, 3
QGROW15 = "slow/QGROW15.mat"
TWO_STAGES = "CVXPY in two stages"
CONTESTS: list[tuple[str, str, Callable[[], Contest]]] = [
    ("Deblurring, 256 × 256, a motion of 8 pixels", "LSQR", partial(standard.deblurring, PHOTOGRAPH, (1, 8))),
    ("Deblurring, 256 × 256, a box of 4 × 4", "LSQR", partial(standard.deblurring, PHOTOGRAPH, (4, 4))),
    ("Inpainting by total variation, 256 × 256", "HiGHS", partial(standard.total_variation, PHOTOGRAPH)),
    ("Smooth inpainting, 256 × 256, as plain functions", "CG", partial(standard.smooth_inpainting, PHOTOGRAPH)),
    ("Elastic net, 100 × 400", TWO_STAGES, partial(standard.elastic_net, 100, 400, SEED)),
    ("Elastic net, 500 × 5,000", TWO_STAGES, partial(standard.elastic_net, 500, 5000, SEED)),
    ("Least norm, 300 × 20,000", "`lstsq`", partial(standard.wide_least_norm, SEED)),
    ("Completion of 60 × 60 in a nuclear ball", "CVXPY with SCS", partial(standard.completion, PHOTOGRAPH)),
    ("Transport of greatest entropy, 100 × 100", TWO_STAGES, standard.between_photographs),
    ("Leduc poker, least norm", TWO_STAGES, partial(standard.leduc, 0.0)),
    ("Leduc poker, greatest entropy", TWO_STAGES, partial(standard.leduc, "entropy")),
    ("Correlated equilibrium, 9,261 variables", "Clarabel", standard.correlated),
    ("QGROW15", "Clarabel in two stages", partial(standard.public_program, QGROW15, unit=1e3)),
]


def _timed(action: Callable[[], Any]) -> tuple[Any, float]:
    times: list[float] = []
    while len(times) < ROUNDS and sum(times) < SHORT_SECONDS:
        started, result = time.perf_counter(), action()
        times.append(time.perf_counter() - started)
    return result, min(times)


def _row(title: str, specialist: str, contest: Contest) -> tuple[str, ...]:
    solution, ours = _timed(lambda: ropex.solve(contest.problem()))
    with warnings.catch_warnings(action="ignore"):
        other, theirs = _timed(contest.specialist)
        errors = (f"{contest.error(x):.0e}" for x in (solution.x, other))
        row = (
            title,
            solution.status,
            f"{ours:.2f}",
            next(errors),
            specialist,
            f"{theirs:.2f}",
            next(errors),
            f"{ours / theirs:.2f}",
        )
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return row


def section() -> str:
    contests = CONTESTS if (programs.FOLDER / QGROW15).exists() else CONTESTS[:-1]
    rows = [_row(title, specialist, make()) for title, specialist, make in contests]
    heads = ["Problem", "Status", "Seconds", "Error", "Specialist", "Its seconds", "Its error", "Ratio of the times"]
    return (
        "The pictures are scikit-learn's photograph of a flower, with half of the pixels known where some are missing. "
        "The tables are products of the columns of its breast cancer and digits data. The transport is between the "
        "grey levels of two photographs. Both times start from the same arrays, and include stating the problem. The "
        "specialists have their default tolerances, but for LSQR (1e-11), CG (1e-8), SCS (1e-7) and Clarabel alone "
        "(1e-10). The error is the relative distance to an answer in closed form, by a direct solve, by Sinkhorn's "
        "method, or by the specialist at a far tighter tolerance. Total variation has many answers, so there it is "
        "the error of the objective. Clarabel gets QGROW15 in units of 1,000, without which its second stage fails. "
        "`experiments/data/standard.py` states each problem.\n\n" + table(heads, rows)
    )
