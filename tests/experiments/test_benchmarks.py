"""The benchmarks are too long for a test, but they must write their page."""

from experiments.benchmarks import run
from ropex.suite.runs import record


def test_a_renewed_section_names_this_machine_and_the_others_keep_theirs():
    kept = "## Road networks\n\n3 s\n\nMachine: another one.\n"
    page = run.with_section(f"# Performance\n\n## The loop\n\n9 ns\n\nMachine: another one.\n\n{kept}", "loop", "5 ns")
    assert f"## The loop\n\n5 ns\n\nMachine: {record.hardware()['processor']}," in page
    assert page.endswith(kept)
    assert page.count("Machine:") == 2
