"""The benchmarks are too long for a test, but they must start, and write their page."""

import subprocess

import pytest
from helpers import ROOT

from experiments.benchmarks import released, run
from experiments.benchmarks.measuring import RELEASE
from experiments.ranking.problems import FURTHER
from ropex.suite.runs import record


@pytest.mark.slow
def test_the_release_can_import_the_problems_on_which_it_is_compared():
    if subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=ROOT, capture_output=True).returncode:
        pytest.skip("needs the project's git history")
    found = released.on_release("[released.ropex.__version__, [one.problem for one in released.FURTHER]]")
    assert found == ["0.1.0", [one.problem for one in FURTHER]]


def test_a_renewed_section_names_this_machine_and_the_others_keep_theirs():
    kept = "## Road networks\n\n3 s\n\nMachine: another one.\n"
    page = run.with_section(f"# Performance\n\n## The loop\n\n9 ns\n\nMachine: another one.\n\n{kept}", "loop", "5 ns")
    assert f"## The loop\n\n5 ns\n\nMachine: {record.hardware()['processor']}," in page
    assert page.endswith(kept)
    assert page.count("Machine:") == 2
