"""Files that a lenient reader takes for something else: odd numbers, cut-off data, entries given twice."""

import numpy as np
import pytest
from scipy import io, sparse

import ropex
from ropex.files.matrices import read_array
from ropex.runtime.arrays import dense


def read(folder, name, text, **options):
    (folder / name).write_text(text)
    return dense(read_array(folder / name, None, is_vector=False, **options))


def market(folder, text, **options):
    return read(folder, "m.mtx", "%%MatrixMarket matrix " + text, **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("array real general\n2 1\n1.0D+02\n1.0d-02\n", [[100], [0.01]]),
        ("coordinate real general\n% note\n\n1 2 1\n1 2 1.0D+02\n", [[0, 100]]),
        ("coordinate integer general\n1 1 1\n1 1 2e3\n", [[2000]]),
        ("coordinate real symmetric\n2 2 4\n1 1 2\n1 2 3\n2 1 3\n2 2 5\n", [[2, 3], [3, 5]]),
        ("coordinate real symmetric\n2 2 1\n1 2 3\n", [[0, 3], [3, 0]]),
        ("coordinate real skew-symmetric\n2 2 2\n1 2 -3\n2 1 3\n", [[0, -3], [3, 0]]),
        ("coordinate pattern symmetric\n2 2 2\n1 2\n2 1\n", [[0, 1], [1, 0]]),
        ("coordinate real general\n1 2 0\n", [[0, 0]]),
    ],
)
def test_matrix_market_is_read_as_written(tmp_path, text, expected):
    assert market(tmp_path, text).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array real symmetric\n2 2\n1\n2\n", "line 4: is cut off"),
        ("array real symmetric\n2 2\n1\n2\n2\n1\n", "line 6: is past the 3 entries"),
        ("array real general\n2 1\n1 2\n3 4\n", "line 3: has 2 values"),
        ("coordinate real general\n2 2 2\n1 1 1\n2 2\n", "line 4: has 2 values"),
        ("coordinate pattern general\n2 2 1\n1 1 7\n", "line 3: has 3 values"),
        ("coordinate real general\n1 1 1\n1 1 1.5+02\n", "line 3: holds something that is not a number"),
        ("coordinate integer general\n1 1 1\n1 1 2.5\n", "line 3: is no whole number"),
        ("coordinate real general\n2 2 1\n0 1 1\n", "line 3: names no place"),
        ("coordinate real general\n2 2 1\n1.5 1 1\n", "line 3: names no place"),
        ("coordinate real symmetric\n2 2 2\n2 1 3\n1 2 4\n", r"line 4: differs from the entry \(2, 1\)"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 3\n", "line 3: is on the diagonal"),
        ("coordinate real symmetric\n2 3 0\n", "line 2: has the shape"),
        ("coordinate complex general\n1 1 1\n1 1 1 2\n", "line 1: holds complex"),
        ("coordinate real general\n", "must give the rows"),
    ],
)
def test_faulty_matrix_market_names_its_line(tmp_path, text, message):
    with pytest.raises(ropex.InputError, match=message):
        market(tmp_path, text)


def test_entries_that_are_added_up_are_named(tmp_path):
    (tmp_path / "m.mtx").write_text("%%MatrixMarket matrix coordinate real general\n1 1 2\n1 1 1\n1 1 3\n")
    solution = ropex.solve(ropex.affine(inner_matrix=tmp_path / "m.mtx", inner_offset=-1))
    assert solution.x == pytest.approx([0.25])
    assert "added up, first that of line 4" in solution.warnings[0]


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("field", ["real", "integer"])
def test_what_scipy_writes_comes_back(tmp_path, symmetry, form, field):
    generator = np.random.default_rng(0)
    matrix = generator.normal(size=(6, 6)) * (generator.random((6, 6)) < 0.5)
    matrix = (10 * matrix).astype(int) if field == "integer" else matrix
    matrix = {"general": matrix[:4], "symmetric": matrix + matrix.T, "skew-symmetric": matrix - matrix.T}[symmetry]
    io.mmwrite(tmp_path / "m.mtx", form(matrix), symmetry=symmetry)
    np.testing.assert_array_equal(dense(read_array(tmp_path / "m.mtx", None, is_vector=False)), matrix)


def test_csv_takes_fortrans_exponents_also_in_its_first_row(tmp_path):
    assert read(tmp_path, "m.csv", "1.0D+02,2.0d-01\n3,4\n").tolist() == [[100, 0.2], [3, 4]]


@pytest.mark.parametrize("first", ["50%", "$5", "(1)", "1/2", "1+2i", "2x", "1.5+02"])
def test_an_odd_number_does_not_pass_for_a_heading(tmp_path, first):
    with pytest.raises(ropex.InputError, match="line 1: value 1"):
        read(tmp_path, "m.csv", f"{first}\n1\n2\n")


@pytest.mark.parametrize("first", ["x1", "2024-01-31", "2024Q1", "1st column"])
def test_a_heading_may_hold_digits(tmp_path, first):
    assert read(tmp_path, "m.csv", f"{first},other\n1,2\n").tolist() == [[1, 2]]


MPS = "NAME a\nROWS\n N obj\n G c\nCOLUMNS\n x obj 1 c 1\n y obj 1 c 1\nRHS\n rhs c 1\nENDATA\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.qps", MPS.replace("ENDATA", "QUADOBJ\n x x 4\n x y 1\n y x 1\n y y 4\nENDATA"), "line 13: repeats"),
        ("a.mps", MPS.replace("x obj 1 c 1", "x obj 1 c"), "line 6: is cut off"),
        ("a.mps", MPS + "BOUNDS\n UP b x 1\nENDATA\n", "line 11: comes after ENDATA"),
        ("a.lp", "Minimize\n obj: 1.0D+02 x + y\nSubject To\n c: x + y >= 1\nEnd\n", "line 2: has the exponent"),
    ],
)
def test_a_program_that_highs_would_misread(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ropex.InputError, match=message):
        ropex.program(tmp_path / name)


@pytest.mark.parametrize(("written", "factor"), [("1.0D-02", 0.01), (".5", 0.5), ("0,5", None), ("1/2", None)])
def test_a_factor_in_a_tntp_header(tmp_path, written, factor):
    (tmp_path / "a_net.tntp").write_text(
        f"<TOLL FACTOR> {written}\n<END OF METADATA>\n1 2 1.0D+02 1 1 0.15 4 0 1 1 ;\n"
    )
    (tmp_path / "a_trips.tntp").write_text("Origin 1\n2 : 1;\n")
    if factor is None:
        with pytest.raises(ropex.InputError, match="line 1: <TOLL FACTOR> must be a number"):
            ropex.network(tmp_path)
    else:
        network = ropex.network(tmp_path).network
        assert (network.toll_factor, network.links["capacity"][0]) == (factor, 100)
