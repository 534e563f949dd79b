import csv
import gzip
import itertools
import re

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


def test_costs_count_as_written_and_a_warning_says_when_the_answer_hangs_on_their_last_digit(tmp_path):
    program = "Minimize\n c: x + {} y\nSubject To\n r: 3 x + y >= 10\nEnd\n"
    clear = solved(tmp_path, "a.lp", program.format(0.3333335), exact_costs=False)
    assert (clear.x, clear.warnings) == (pytest.approx([10 / 3, 0]), [])
    tying = program.format(0.3333334)
    solution = solved(tmp_path, "a.lp", tying)
    assert solution.x == pytest.approx([10 / 3, 0])
    assert "would move by 0.32 of its size. exact_costs=false" in solution.warnings[0]
    assert solved(tmp_path, "a.lp", tying, prefer=[9, 0]).warnings == []
    solution = solved(tmp_path, "a.lp", tying, exact_costs=False)
    assert solution.x == pytest.approx([3, 1])
    assert "exact_costs=true" in solution.warnings[0]
    mirrored = "Minimize\n c: 0.3333333 x + y\nSubject To\n r: x + 3 y >= 10\nEnd\n"
    assert "hangs on the last digit" in solved(tmp_path, "a.lp", mirrored).warnings[0]
    assert solved(tmp_path, "a.lp", mirrored, exact_costs=False).x == pytest.approx([1, 3])
    close = "Minimize\n obj: 10000.005 x + 10000.01 y\nSubject To\n d: x + y = 100\nEnd\n"
    assert solved(tmp_path, "a.lp", close).x == pytest.approx([100, 0])


def test_the_sections_of_an_mps_file_may_come_in_any_order(tmp_path):
    text = MPS.replace("MAX", "MIN").replace("ENDATA", "QUADOBJ\n    stools stools 4\n")
    name, *sections = re.split(r"(?m)^(?=\S)", text)[1:]
    for seed in range(30):
        shuffled = name + "".join(np.random.default_rng(seed).permutation(sections)) + "ENDATA\n"
        assert solved(tmp_path, "a.mps", shuffled).x == pytest.approx([0.75, 0.75, 0.5])


def test_the_sections_of_an_lp_file_may_come_in_any_order(tmp_path):
    sections = re.split(r"(?m)^(?=\S)", LP.replace("End\n", "Subject To\n more: stools >= 1\n"))[1:]
    for order in itertools.permutations(sections):
        solution = solved(tmp_path, "a.lp", "".join(order) + "End\n")
        found = dict(zip(*solution.outputs["solution"].values(), strict=True))
        assert found == pytest.approx({"chairs": 5, "tables": 4, "stools": 1})


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [("L", 2, (3, 5)), ("L", -2, (3, 5)), ("G", -2, (5, 7)), ("E", 2, (5, 7)), ("E", -2, (3, 5))],
)
def test_a_range_above_its_right_side(tmp_path, kind, width, limits):
    text = f"NAME\nROWS\n N obj\n {kind} c\nCOLUMNS\n x obj COST c 1\nRANGES\n rng c {width}\nRHS\n rhs c 5\nENDATA\n"
    assert [solved(tmp_path, "a.mps", text.replace("COST", cost)).x[0] for cost in ("1", "-1")] == pytest.approx(limits)


@pytest.mark.parametrize(
    ("row", "limits"),
    [
        ("2 <= x + y <= 6", (2, 6)),
        ("6 >= 1 x + 1 y >= + 2", (2, 6)),
        ("-6 <= - x - y\n <= -2", (2, 6)),
        ("-inf <= x + y <= 6", (0, 6)),
        ("4 <= x + y <= 4", (4, 4)),
        ("6 >= x + y", (0, 6)),
        ("0 <= 6", (0, 20)),
    ],
)
def test_a_row_with_a_limit_on_its_left(tmp_path, row, limits):
    text = f"\n obj: x + y\nSubject To\n r: {row}\nBounds\n x <= 10\n y <= 10\nEnd\n"
    assert [solved(tmp_path, "a.lp", sense + text).x.sum() for sense in ("min", "max")] == pytest.approx(limits)


def test_a_qmatrix_counts_as_its_symmetric_part_unless_it_lacks_a_triangle(tmp_path):
    text = "NAME\nROWS\n N obj\nCOLUMNS\n x obj -1\n y obj -1\nQMATRIX\n x x 2\n x y 1.5\n y x 0.5\n y y 2\nENDATA\n"
    assert solved(tmp_path, "a.qps", text).x == pytest.approx([1 / 3, 1 / 3])
    with pytest.raises(ropex.InputError, match="line 9: has no mirror image"):
        solved(tmp_path, "a.qps", text.replace(" y x 0.5\n", ""))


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
        ("a.lp", LP.replace("wood: ", "wood: 12 >= "), "line 4: must have <= on both sides"),
        ("a.mps.gz", gzip.compress(MPS.encode())[:-20], "damaged gzip"),
        ("a.txt", MPS, "must end in .mps"),
    ],
    ids=range(13),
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
        if solution.warnings:  # The references take such costs to tie.
            assert name in ("scsd6", "QETAMACR") and "hangs on the last digit" in solution.warnings[0]
            solution = ropex.solve(ropex.program(programs.path_of(name), exact_costs=False))
        if name in known:
            assert relative_error(solution.x, known[name]) < 1e-5, name
        else:
            assert max(programs.residuals(programs.path_of(name), solution.x)) < 1e-8, name
