"""Checkpoints that b07d22e wrote in each state of an adaptive run, with the answers that it went on to."""

import numpy as np
import pytest
from helpers import ROOT

import ropex
from ropex.driver.driver import Driver
from ropex.driver.method import Request
from ropex.suite.runs import checkpoint

STATES = ROOT / "tests/data/released/b07d22e/states"


def kinked():
    return ropex.Problem(lambda x: x - x / max(1, np.linalg.norm(x)), lambda x: x - [3, 4], ropex.Reals(2))


# The problem, the evaluations and the tolerance.
CASES = {
    "continuation": (kinked, 20_000, 1e-6),
    "inner_rests": (kinked, 20_000, 1e-6),
    "second_solve": (kinked, 20_000, 1e-6),
    "polished": (lambda: ropex.gallery.least_norm(8), 2000, 1e-6),
    "discontinuous": (lambda: ropex.nonsmooth(0), 20_000, 1e-6),
    "replay": (ropex.valley, 20_000, 1e-6),
    "pushed": (ropex.game, 10**6, 0.1),
}
# Where an iterate lands on a jump, the last bit of γ or η decides the side. This is b07d22e's answer for the other one.
OTHER_SIDE = {"discontinuous": [0.0007706666779217781, 0.00012814640446895062, 0.49999492998356987]}


@pytest.mark.slow_but("replay", "second_solve")
@pytest.mark.parametrize("name", CASES)
def test_an_old_state_goes_on_to_the_answer_that_the_release_found(name):
    make, budget, tolerance = CASES[name]
    saved = checkpoint.load(STATES / f"{name}.npz", name)
    expected, request = saved.pop("expected"), Request(1, budget, tolerance=tolerance)
    solution = Driver(make(), ropex.Adaptive(), request, checkpoints=150, gaps="none", saved=saved).solve()
    assert (solution.status, solution.details["stages"]) == (expected["status"], expected["stages"])
    answers = expected["x"], OTHER_SIDE.get(name, expected["x"])
    assert any(solution.x == pytest.approx(np.array(x), rel=1e-7, abs=1e-9) for x in answers)
    assert solution.details["eta"] == pytest.approx(expected["eta"])
    before = saved["trace"]["iterations"]
    assert solution.trace["iteration"][: len(before)].tolist() == list(before)
