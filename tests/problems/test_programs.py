import csv
import gzip

import numpy as np
import pytest
from helpers import relative_error, runs_of
from scipy import io, sparse

import ropex
from experiments.data import programs

# Maximise 3 chairs + 3 tables + stools + 5, with 2 <= their sum <= 10 and at most 4 tables.
MPS = """\
NAME          PLAN
OBJSENSE
    MAX
ROWS
 N  profit
 L  wood
COLUMNS
    chairs    profit       3.0   wood         1.0
    =tables   profit       3.0   wood         1.0
    stools    profit       1.0   wood         1.0
RHS
    rhs       wood        10.0   profit      -5.0
RANGES
    range     wood         8.0
BOUNDS
 UP bounds    =tables      4.0
ENDATA
"""
LP = """\
Maximize
 profit: 3 chairs + 3 tables + stools + 5
Subject To
 wood: chairs + tables + stools <= 10
Bounds
 tables <= 4
End
"""
QUADRATIC = "QUADOBJ\n    chairs chairs -2\n    chairs =tables -2\n    =tables =tables -2\nENDATA"


def solved(tmp_path, name, content, **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return ropex.solve(ropex.program(tmp_path / name, **options))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.mps", MPS),
        ("a.MPS.GZ", gzip.compress(MPS.encode())),
        ("é.qps", MPS.replace("\n", "\r\n").encode("utf-16")),
        ("a.mps", "*SENSE:Maximize\n" + MPS.replace("OBJSENSE\n    MAX\n", "")),
        ("a.lp", LP),
        ("a.lp", LP.replace(" ", "\u00a0")),
        ("a.lp.gz", gzip.compress(LP.encode("utf-8-sig"))),
    ],
    ids=range(7),
)
def test_every_format_keeps_the_sense_the_constant_and_the_names(tmp_path, name, content):
    solution = solved(tmp_path, name, content)
    assert (solution.status, solution.method, solution.warnings) == ("converged", "exact", [])
    assert [*solution.x, solution.inner_objective] == pytest.approx([6, 4, 0, 35])
    assert solution.outputs["solution"]["name"][::2] == ["chairs", "stools"]


def test_names_in_a_code_page_come_with_a_warning(tmp_path):
    solution = solved(tmp_path, "a.lp", LP.replace("chairs", "stühle").encode("cp1252"))
    assert solution.outputs["solution"]["name"][0] == "stühle"
    assert "Windows-1252" in solution.warnings[0]


def test_a_range_and_a_quadratic_term(tmp_path):
    assert solved(tmp_path, "a.mps", MPS.replace("MAX", "MIN")).x == pytest.approx([0, 0, 2])
    solution = solved(tmp_path, "a.qps", MPS.replace("ENDATA", QUADRATIC))
    assert [*solution.x, solution.inner_objective] == pytest.approx([0.5, 0.5, 9, 16])


def test_a_matlab_file_with_small_whole_number_types(tmp_path):
    rows, limits = (
        sparse.csc_array([[1.0, 1], [1, 0], [0, 1]]),
        {"l": [[1.0], [-1e20], [0]], "u": [[1e20], [1e20], [9]]},
    )
    io.savemat(tmp_path / "a.mat", {"P": np.ones((2, 2)), "q": np.uint8([[1], [1]]), "r": 7, "A": rows, **limits})
    solution = ropex.solve(ropex.program(tmp_path / "a.mat", prefer=[-3, 0]))
    assert [*solution.x, solution.inner_objective] == pytest.approx([-1, 2, 8.5])
    io.savemat(tmp_path / "a.mat", {"P": np.triu(np.ones((2, 2))), "q": [1, 1], "A": rows, **limits})
    with pytest.raises(ropex.InputError, match="P: must be symmetric"):
        ropex.program(tmp_path / "a.mat")


def test_the_preference_may_be_a_file_or_entropy(tmp_path):
    (tmp_path / "near.csv").write_text("9\n0\n0\n")
    assert solved(tmp_path, "a.lp", LP, prefer=str(tmp_path / "near.csv")).x == pytest.approx([9.5, 0.5, 0])
    assert solved(tmp_path, "a.lp", LP.replace("<= 4", "<= 9"), prefer="entropy").x == pytest.approx([5, 5, 0])


def test_the_last_digit_of_a_rounded_cost_breaks_no_tie_and_a_warning_says_so(tmp_path):
    program = "Minimize\n c: x + {} y\nSubject To\n r: 3 x + y >= 10\nEnd\n"
    assert solved(tmp_path, "a.lp", program.format(0.3333335)).x == pytest.approx([10 / 3, 0])
    tying = program.format(0.3333334)
    solution = solved(tmp_path, "a.lp", tying)
    assert solution.x == pytest.approx([3, 1])
    assert "exact_costs=true" in solution.warnings[0]
    assert solved(tmp_path, "a.lp", tying, exact_costs=True).x == pytest.approx([10 / 3, 0])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("wood        10.0", "wood -1", "inner level is infeasible"),
        (" L  wood", " N  wood", "inner level is unbounded"),
    ],
)
def test_a_program_without_solution(tmp_path, old, new, words):
    text = MPS.replace(old, new)
    if "N  wood" in new:
        text = text.replace("wood        10.0   ", "").replace("    range     wood         8.0\n", "")
    solution = solved(tmp_path, "a.mps", text)
    assert (solution.status, solution.outputs) == ("no_solution", {})
    assert words in solution.message


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.lp", LP.replace("End", "General\n stools\nEnd"), "integer or semi-continuous variables: stools"),
        ("a.mps", MPS.replace(" UP bounds    =tables      4.0", " BV bounds chairs"), "variables: chairs"),
        ("a.mps", MPS.replace("1.0   wood", "1,5   wood"), r"line 10: .*1,5"),
        ("a.mps", MPS.replace("1.0   wood", "1.0   wod"), "line 10: .*wod"),
        ("a.mps", MPS.replace("bounds    =tables", "bounds    table"), "line 16: names the column table"),
        ("a.mps", MPS.replace("4.0", "-4.0"), "line 16: =tables has the upper bound -4"),
        ("a.mps", MPS.replace("ENDATA", " UP other chairs 1\nENDATA"), "line 17: starts a second BOUNDS set"),
        ("a.mps", MPS[:-40], "is cut off"),
        ("a.mps", MPS.replace("ENDATA", QUADRATIC.replace("-2", "2")), "not concave"),
        ("a.lp", LP.replace("stools <=", "stools + 1 <="), "line 4: .*constant on the left"),
        ("a.mps.gz", gzip.compress(MPS.encode())[:-20], "damaged gzip"),
        ("a.txt", MPS, "must end in .mps"),
    ],
    ids=range(12),
)
def test_what_would_be_misread_is_refused(tmp_path, name, content, message):
    with pytest.raises(ropex.InputError, match=message):
        solved(tmp_path, name, content)


@pytest.mark.slow
def test_the_command_needs_no_method_and_writes_the_names(shell):
    (shell.folder / "plan.mps").write_text(MPS)
    assert "converged by exact" in shell.run("problem=program", "problem.path=plan.mps", "hydra.run.dir=run")
    with (shell.folder / "run/solution.csv").open() as file:
        table = {row["name"]: float(row["value"]) for row in csv.DictReader(file)}
    assert table == pytest.approx({"chairs": 6, "'=tables": 4, "stools": 0})
    assert (shell.result("run")["method"], shell.result("run")["inner_unique"]) == ("exact", False)
    sweep = "-m", "problem=program", "problem.path=plan.mps", "policy=monotone,smooth", "iterations=2000"
    shell.run(*sweep, "tracking.experiment=policies")
    store = shell.client()
    for run in runs_of(store, "policies"):
        assert run.data.tags["optimality_gap.kind"] == "exact"
        assert len(store.get_metric_history(run.info.run_id, "optimality_gap")) > 50
    assert len({run.data.metrics["distance"] for run in runs_of(store, "policies")}) == 2


@pytest.mark.slow
@pytest.mark.skipif(not programs.FOLDER.is_dir(), reason="ROPEX_PROGRAMS names no folder of public programs")
def test_public_programs():
    known = programs.references()
    for name in programs.names():
        solution = ropex.solve(ropex.program(programs.path_of(name)))
        assert (solution.status, solution.method) == ("converged", "exact"), name
        if name in known:
            assert relative_error(solution.x, known[name]) < 1e-5, name
        else:
            assert max(programs.residuals(programs.path_of(name), solution.x)) < 1e-8, name
