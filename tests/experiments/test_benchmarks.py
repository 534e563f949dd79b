"""The benchmarks are too long for a test, but a change of the source must not keep them from starting."""

import subprocess

import pytest
from helpers import ROOT

from experiments.benchmarks import released
from experiments.benchmarks.measuring import RELEASE
from experiments.ranking.problems import FURTHER


@pytest.mark.slow
def test_the_release_can_import_the_problems_on_which_it_is_compared():
    if subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=ROOT, capture_output=True).returncode:
        pytest.skip("needs the project's git history")
    found = released.on_release("[released.ropex.__version__, [one.problem for one in released.FURTHER]]")
    assert found == ["0.1.0", [one.problem for one in FURTHER]]
