"""No name changes how a program is read, and what one reader would get wrong is refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ropex
from ropex.files.programs import SCANNERS, read_program
from ropex.files.programs.highs import read_transcript

KEYWORDS = """name rows columns rhs ranges bounds bound endata objsense objname qsection quadobj qmatrix sos max min
maximize st subject to such that end free inf infinity nan gen general bin binary semi integer lazy marker e e1 d02 n g
up fr x0 r0 cost set""".split()  # noqa: SIM905
NAMES = {
    "lp": [*KEYWORDS, "x[0]", "x[1,-2]", "a.b", "a/b", "#(1)", "größe", "~r"],
    "gurobi": [*KEYWORDS, "x[0]", "x[1,-2]", "p-q", "1k", "-k", "k^2", "a<b", "[a]", "a\\b", "e+"],
    "mps": [*KEYWORDS, "1", "2.5", "1e5", "-", "a*", "$c", "x[0]", "'MARKER'", "a" * 300],
}
NAMES["flush mps"] = NAMES["mps"]


def random_program(form, seed):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(1, 6, 2)
    names = [
        [(str.lower, str.upper, str.title)[rng.integers(3)](name) for name in rng.choice(NAMES[form], n, False)]
        for n in (size, count + 1)
    ]
    matrix = rng.integers(-3, 4, (count + 1, size)).astype(float)
    matrix[0] = rng.choice([-2.5, -1, 1, 3], size)
    matrix[1:, 0] = np.where(matrix[1:].any(axis=1), matrix[1:, 0], 1)
    bounds = np.array([(0, np.inf), (-np.inf, np.inf), (-2, np.inf), (0, 4), (-np.inf, 3), (1, 1)])[
        rng.integers(6, size=size)
    ]
    return *names, matrix, rng.choice(list("LGE"), count), rng.integers(-5, 6, count), bounds, bool(rng.integers(2))


def as_lp(columns, rows, matrix, kinds, sides, bounds, maximises, gurobi):
    def terms(row):
        parts = [
            f"{'+-'[int(a < 0)]} {f'{abs(a):g} ' * int(abs(a) != 1)}{name}"
            for a, name in zip(row, columns, strict=True)
            if a
        ]
        return "\n   ".join(parts).removeprefix("+ ")

    lines = ["\\ LP format - for model browsing."] * gurobi + ["Maximize" if maximises else "Minimize"]
    lines += [f" {rows[0]}: {terms(matrix[0])}", "Subject To"]
    for i, (kind, side) in enumerate(zip(kinds, sides, strict=True), 1):
        label = f"{rows[i]}: " * (i % 2 or gurobi)
        lines.append(f" {label}{terms(matrix[i])} {({'L': '<=', 'G': '>=', 'E': '='})[kind]} {side}")
    lines.append("Bounds")
    for name, (lower, upper) in zip(columns, bounds, strict=True):
        forms = {
            (0, np.inf): "",
            (-np.inf, np.inf): f" {name} free",
            (-2, np.inf): f" {name} >= -2",
            (0, 4): f" {name} <= 4",
        }
        lines.append(forms.get((lower, upper), f" {lower:g} <= {name} <= {upper:g}"))
    return "\n".join([*lines, "End\n"])


def as_mps(columns, rows, matrix, kinds, sides, bounds, maximises, indent):
    sections = {
        "NAME name": [],
        f"OBJSENSE {'MAXIMIZE' if maximises else 'MIN'}": [],
        "ROWS": [f"{kind} {name}" for kind, name in zip(["N", *kinds], rows, strict=True)],
        "COLUMNS": [
            f"{name} {row} {a}"
            for j, name in enumerate(columns)
            for row, a in zip(rows, matrix[:, j], strict=True)
            if a
        ],
        "RHS": [f"{'RHS ' * (i % 2)}{row} {side}" for i, (row, side) in enumerate(zip(rows[1:], sides, strict=True))],
        "BOUNDS": [
            line
            for name, (lower, upper) in zip(columns, bounds, strict=True)
            for line in (
                f"LO BOUNDS {name} {lower}" if lower > -np.inf else f"MI BOUNDS {name}",
                f"UP BOUNDS {name} {min(upper, 1e30)}",
            )
        ],
        "ENDATA": [],
    }
    return "".join(
        f"{heading}\n" + "".join(f"{indent}{line}\n" for line in lines) for heading, lines in sections.items()
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", NAMES)
@given(st.integers(0, 2**32))
def test_a_random_program_with_awkward_names_comes_back(tmp_path_factory, form, first_seed):
    path = tmp_path_factory.mktemp("names") / ("a.mps" if "mps" in form else "a.lp")
    for seed in range(first_seed, first_seed + 10):
        columns, _, matrix, kinds, sides, bounds, maximises = stated = random_program(form, seed)
        path.write_text(
            as_mps(*stated, " " * (form == "mps")) if "mps" in form else as_lp(*stated, form == "gurobi"), "utf-8"
        )
        read = read_program(path)
        assert (read.names, read.maximises, read.warnings) == (columns, maximises, [])
        np.testing.assert_array_equal(np.r_[read.linear[None], read.rows.toarray()], matrix)
        np.testing.assert_array_equal(read.lower, np.r_[np.where(kinds == "L", -np.inf, sides), bounds[:, 0]])
        np.testing.assert_array_equal(read.upper, np.r_[np.where(kinds == "G", np.inf, sides), bounds[:, 1]])


def solved(tmp_path, name, text, **options):
    (tmp_path / name).write_text(text)
    return ropex.solve(ropex.program(tmp_path / name, **options))


MPS = "NAME t\n{}ROWS\n N a\n{} G c\nCOLUMNS\n{}RHS\n RHS c 1\n{}ENDATA\n"
TWO = " x a 1 c 1\n y a 2 c 1\n"
GUROBI = "\\ Model m\n\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
RANKED = """Maximize multi-objectives
 one: Priority=2 Weight=1 AbsTol=1e-06 RelTol=0
  x + y
 two: Priority=1 Weight={}
  x
"""
LIMITS = "Subject To\n c: x + y <= 5\nBounds\n x <= 4\nEnd\n"
FIXED = """\
NAME          SPACES
ROWS
 N  the cost
 G  row 1
COLUMNS
    col 1     the cost           2.0   row 1              1.0
    col 2     the cost           1.0   row 1              1.0
RHS
              row 1              3.0
ENDATA
"""


@pytest.mark.parametrize(
    ("name", "text", "x", "objective"),
    [
        ("a.mps", MPS.format("", "", " x a 3 c 1\n name a 2 c 1\n z a 1 c 1\n", ""), [0, 0, 1], 1),
        ("a.mps", MPS.format("OBJSENSE MAXIMIZE\n", "", TWO, "BOUNDS\n UP B x 4\n UP B y 3\n"), [4, 3], 10),
        ("a.mps", MPS.format("OBJNAME\n b\n", " N b\n", " x a 1 c 1\n x b 5\n y a 2 c 1\n y b 1\n", ""), [0, 1], 1),
        ("a.mps", FIXED, [0, 3], 3),
        (
            "a.mps",
            "NAME\nOBJSENSE MAX\nROWS\n N p 2 1 1e-06 0\n N q 1 -2 0 0\n L c\nLAZYCONS 2\n L d\nCOLUMNS\n x p 1 c 1\n"
            " x q -1 d 1\n y p 1 c 1\nRHS\n R c 5 d 4\n R p -3\nENDATA\n",
            [4, 1],
            8,
        ),
        ("a.lp", "Maximize\n x[0] + x[1]\nSubject To\n c: x[0] + x[1] <= 5\nEnd\n", [2.5, 2.5], 5),
        ("a.lp", "Maximize\n x + y\nSubject To\n c: x + y <= 5\nLazy Constraints\n d: x <= 1\nEnd\n", [1, 4], 5),
        ("a.lp", RANKED.format(1) + LIMITS, [4, 1], 5),
        ("a.lp", GUROBI + RANKED.format(-1) + LIMITS, [0, 5], 5),
        ("a.lp", RANKED.format(2).replace("Priority=1", "Priority=2") + LIMITS, [4, 1], 13),
        (
            "a.lp",
            GUROBI
            + "Minimize\n  - 3 end + 5 Constant + [ 2 end ^2 + 2 end * Bounds\n   + 2 Bounds ^2 ] / 2 \nSubject To\n"
            " empty: <= 1\nLazy Constraints 2\n c[1,2]: end <= 9\nBounds\n Bounds free\n Constant = 1\nEnd\n",
            [2, 1, -1],
            2,
        ),
    ],
    ids=range(11),
)
def test_what_other_writers_mean(tmp_path, name, text, x, objective):
    solution = solved(tmp_path, name, text)
    assert (solution.status, solution.warnings) == ("converged", [])
    assert [*solution.x, solution.inner_objective] == pytest.approx([*x, objective])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.mps", MPS.format("OBJNAME b\n", "", TWO, ""), "OBJNAME names b"),
        ("a.mps", MPS.format("OBJSENSE\n UP\n", "", TWO, ""), "line 3: has UP"),
        ("a.mps", MPS.format("", "", TWO + " x a 4\n", ""), "line 8: takes up the column x again"),
        ("a.mps", MPS.format("", "", TWO, "SOS\n"), "line 10: has the section SOS"),
        ("a.lp", RANKED.format("1 RelTol=0.1") + LIMITS, "line 4: lets later objectives worsen two"),
        ("a.lp", GUROBI + "Minimize\n  1 + 2 b\nEnd\n", "line 4: has 1 without a variable"),
        ("a.lp", GUROBI + "Minimize\n  a + 2 a\nEnd\n", "line 4: has two variables called a"),
        ("a.lp", "Minimize\n x\nSubject To\n c: x >= 1\n", "is cut off"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_for_sure_is_refused(tmp_path, name, text, message):
    with pytest.raises(ropex.InputError, match=message):
        solved(tmp_path, name, text)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (" x1 r0 1.0", "* lost", "4 and 3 entries"),
        (" x1 cost 2.0", " x1 cost 2.5", "values"),
        (" MIN", " MAX", "sense"),
        (" set r0 1.0", " set r0 2", "limits"),
    ],
)
def test_a_reading_that_differs_from_the_tally_is_refused(tmp_path, old, new, words):
    transcript = SCANNERS[".mps"](tmp_path / "a.mps", MPS.format("", "", TWO, "").splitlines())
    transcript.text = [(line, new if text == old else text) for line, text in transcript.text]
    with pytest.raises(ropex.InputError, match=f"not read alike.*{words}"):
        read_transcript(transcript)


def test_a_name_of_gurobis_that_looks_like_a_sum_comes_with_a_warning(tmp_path):
    solution = solved(tmp_path, "a.lp", GUROBI + "Minimize\n  a + b\nSubject To\n c: a+b >= 1\nEnd\n")
    assert solution.outputs["solution"]["name"] == ["a", "b", "a+b"]
    assert "line 6: a+b is read as one name" in solution.warnings[0]


RANGED = "Maximize\n obj: x[0] + y\nSubject To\n c: x[0] + y <= 5\n r: x[0] - y + Rgr = 2\nBounds\n Rgr <= 1\nEnd\n"


def test_a_ranges_helper_stays_out_of_the_norm(tmp_path):
    for prefer in (0, [0, 0], [0, 0, -9]):
        solution = solved(tmp_path, "a.lp", RANGED, prefer=prefer)
        assert (solution.x, ["Rgr" in text for text in solution.warnings]) == (pytest.approx([3, 2, 1]), [True])
    assert solved(tmp_path, "a.lp", RANGED, select="*").x[2] < 0.9
    for select in (["x[0]", "y"], ["y", "x*"], ("?", "x[?]")):
        solution = solved(tmp_path, "a.lp", RANGED, select=select)
        assert (solution.x, solution.warnings) == (pytest.approx([3, 2, 1]), [])


@pytest.mark.parametrize(
    ("prefer", "x"),
    [
        (1.5, 1.5),
        ([2.0], 2),
        ("entropy", np.exp(-1)),
        (ropex.L1(target=0.7), 0.7),
        (lambda x: np.exp(x) - 2, np.log(2)),
    ],
)
def test_select_says_when_it_leaves_other_columns_open(tmp_path, prefer, x):
    solution = solved(tmp_path, "a.lp", "Maximize\n x + y + z\nst\n x + y + z <= 5\nEnd\n", select="x", prefer=prefer)
    assert (solution.status, solution.x[0], solution.x.sum()) == ("converged", pytest.approx(x), pytest.approx(5))
    assert "does not determine every column" in solution.warnings[0] and "y, z" in solution.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": ["z*"]}, "no column is called z"),
        ({"select": []}, "must be a list"),
        ({"select": "y", "prefer": [1, 2]}, "must have 1 entries"),
    ],
)
def test_a_bad_selection(tmp_path, options, message):
    with pytest.raises(ropex.InputError, match=message):
        solved(tmp_path, "a.lp", RANGED, **options)


@pytest.mark.slow
def test_the_command_takes_select_and_priorities(shell):
    (shell.folder / "a.lp").write_text(RANGED)
    shell.run("problem=program", "problem.path=a.lp", "problem.select=['x*',y]", "hydra.run.dir=run", "tracking=none")
    assert shell.result("run")["x"][0] == pytest.approx([3, 2, 1])
    (shell.folder / "b.lp").write_text(RANKED.format(1) + LIMITS)
    shell.run("problem=program", "problem.path=b.lp", "hydra.run.dir=ranked", "tracking=none")
    assert shell.result("ranked")["x"][0] == pytest.approx([4, 1])
