"""One call of Clarabel. It imports nothing of ropex, so that it starts quickly as a process of its own."""

import pickle
import sys
from collections.abc import Callable
from typing import Any

import clarabel

# A guess must show which constraints are active. An interior point does so only to the root of its accuracy.
ACCURACY = 1e-13


def minimise(
    quadratic: Any, linear: Any, rows: Any, limits: Any, equations: int, must_stop: Callable[[], bool] = bool
) -> tuple[list[float], list[float]] | None:
    """x and the duals under rows x <= limits, of which the first are `equations`. None if there is no optimum."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = ACCURACY
    settings.tol_infeas_abs = settings.tol_infeas_rel = ACCURACY
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(limits) - equations)]
    # A new solver each time, so that an answer does not depend on the ones before it.
    solver = clarabel.DefaultSolver(quadratic, linear, rows, limits, cones, settings)
    solver.set_termination_callback(lambda _: must_stop())
    found = solver.solve()
    return None if "Infeasible" in str(found.status) else (found.x, found.z)


if __name__ == "__main__":
    pickle.dump(minimise(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
