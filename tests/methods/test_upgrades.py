"""Checkpoints that the releases wrote in each state of a run, with the answers that they went on to."""

import numpy as np
import pytest
from helpers import ROOT, relative_error
from stored_states import CASES

from ropex.driver.driver import Driver
from ropex.driver.method import Request
from ropex.suite.runs import checkpoint

RELEASED = ROOT / "tests/data/released"
# Where an iterate lands on a jump, the last bit of γ or η decides the side. This is b07d22e's answer for the other one.
OTHER_SIDE = {"discontinuous": [0.0007706666779217781, 0.00012814640446895062, 0.49999492998356987]}
# The factorisation is made again, and what it now leaves of the budget moves the end of the steps.
AFTER_EXACT = {"after_exact": 0.25, "on_face": 0.01}


@pytest.mark.slow_but("b07d22e/replay", "b07d22e/second_solve", "104a2ee/cycles", "104a2ee/exact", "104a2ee/polished")
@pytest.mark.parametrize("case", CASES)
def test_an_old_state_goes_on_to_the_answer_that_the_release_found(case):
    (make, method, budget, tolerance), (release, name) = CASES[case], case.split("/")
    saved, problem = checkpoint.load(RELEASED / release / "states" / f"{name}.npz", name), make()
    expected, request = saved.pop("expected"), Request(1, budget, tolerance=tolerance)
    solution = Driver(problem, method, request, checkpoints=150, gaps="none", saved=saved).solve()
    status = "estimated" if name == "pushed" else expected["status"]
    assert solution.status == status
    answers = expected["x"], OTHER_SIDE.get(name, expected["x"])
    if name in AFTER_EXACT:
        assert relative_error(solution.x, expected["x"]) < AFTER_EXACT[name]
    else:
        assert any(solution.x == pytest.approx(np.array(x), rel=1e-7, abs=1e-9) for x in answers)
        assert (solution.details.get("stages"), solution.details.get("eta")) == pytest.approx(
            (expected["stages"], expected["eta"])
        )
    before = saved["trace"]["iterations"]
    assert solution.trace["iteration"][: len(before) + 1].tolist() == [1, *before]
