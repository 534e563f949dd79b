import numpy as np
import pytest
from scipy import io, sparse

import ropex
from ropex.files.matrices import read_array

MATRIX, OFFSET = np.array([[1.5, 1.5], [1.5, 1.5]]), np.array([-3.0, -3.0])
PARTS = {
    "inner_matrix": MATRIX,
    "inner_offset": OFFSET,
    "outer_offset": np.array([-3.0, 0.25]),
    "upper": np.array([1.5, np.inf]),
}


def save(folder, form):
    if form == "npz":
        np.savez(folder / "all.npz", **PARTS)
    elif form == "mat":
        io.savemat(folder / "all.mat", PARTS | {"inner_matrix": sparse.csc_array(MATRIX), "lower": -5})
    for name, value in PARTS.items():
        if form == "npy":
            np.save(folder / name, value)
        elif form == "csv":
            np.savetxt(folder / f"{name}.CSV", value, delimiter=",")
        elif form == "mtx":
            io.mmwrite(folder / f"{name}.mtx", sparse.coo_array(value) if value.ndim == 2 else value[:, None])
    return folder / f"all.{form}" if form in ("npz", "mat") else folder


@pytest.mark.parametrize("form", ["npz", "mat", "npy", "csv", "mtx"])
def test_every_format_gives_the_same_answer(form, tmp_path):
    np.testing.assert_allclose(ropex.solve(ropex.affine(save(tmp_path, form))).x, [1.5, 0.5], atol=1e-5)


def test_parts_may_come_from_anywhere(tmp_path):
    sparse.save_npz(tmp_path / "m.npz", sparse.csr_array(MATRIX))
    np.savez(tmp_path / "v.npz", q=OFFSET, other=OFFSET * 2)
    parts = {"inner_matrix": tmp_path / "m.npz", "inner_offset": f"{tmp_path}/v.npz:q", "lower": 0}
    problem = ropex.affine(**parts, inequality_matrix=[[1, -1]], inequality_bound=[-1])
    np.testing.assert_allclose(ropex.solve(problem).x, [0.5, 1.5], atol=1e-5)
    with pytest.raises(ropex.InputError, match=r"holds q, other\. Pick one"):
        ropex.affine(**parts | {"inner_offset": tmp_path / "v.npz"})


@pytest.mark.parametrize("name", ["lb", "A_eq", "outer_matirx"])
def test_an_array_that_is_meant_as_a_part_stops_the_run(tmp_path, name):
    np.savez(path := tmp_path / "all.npz", **PARTS, year=2026, **{name: 1})
    with pytest.raises(ropex.InputError, match=rf"path: holds {name}, which would not be used.*ignore=\[{name}\]"):
        ropex.affine(path)
    for options, x in (({"ignore": name}, [1.5, 0.5]), ({"lower": f"{path}:{name}"}, [1, 1])):
        solution = ropex.solve(ropex.affine(path, **options))
        assert solution.x == pytest.approx(x) and "Not used from all.npz: year." in solution.warnings[0]


CLEAN = "1.5,-2\n0.25,1000\n"


def read(folder, content, is_vector=False, **options):
    (folder / "m.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_array(folder / "m.csv", None, is_vector=is_vector, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r").rstrip(),
        ("Coûts; été, 2026\n" + CLEAN).encode("cp1252"),
        "1,5;-2\n0,25;1000\n",
        "1,5 -2\n0,25 1000\n",
        "naïve €,°C\n1.5,−2\n0.25,1000\n",
        ("µ,é\n" + CLEAN).encode("cp1252"),
        ("東京,Москва\n" + CLEAN).encode("shift_jis"),
        "１．５,-2\n0.25,1000\n",
        "sep=;\n1,5;-2\n0,25;1.000\n",
        "Matrix of run 7;;\n\na;b\n1,5;−2;\n;;\n0,25;1 000,0;\n\n",
        "1,5\t-2\n0,25\t1e3\n",
        '"1,5","-2"\n"0,25","1000"\n',
        '1.5,-2\n0.25,"1,000.0"\n',
        " 1.5 , -2 \n\n 0.25 , 1000 \n",
        "# note\n1.5   -2\n0.25  1000\n",
        ",0,1\n0,1.5,-2\n1,0.25,1000\n",
        '"","V1","V2"\n"1",1.5,-2\n"2",0.25,1000\n',
        ",x,y\nfirst,1.5,-2\nsecond,0.25,1000\n",
        ",,\n,1.5,-2\n,0.25,1000\n",
    ],
)
def test_csv_as_people_save_it(content, tmp_path):
    assert read(tmp_path, content).tolist() == [[1.5, -2], [0.25, 1000]]


@pytest.mark.parametrize(("content", "decimal"), [("q\n1,5\n-2\n", None), ("1,5\n-2,0\n", ","), ("1.5,-2", None)])
def test_vectors_with_decimal_commas(content, decimal, tmp_path):
    assert read(tmp_path, content, is_vector=True, decimal=decimal).ravel().tolist() == [1.5, -2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,5\n2,5\n", "line 1: '1,5' may be one number with a decimal comma, or two columns"),
        ("1.234;2\n", "line 1: '1.234' may have a decimal mark or a thousands separator"),
        ("1,5;2\n3;0.5\n", "line 2: value 2 is '0.5', but the decimal mark here is ','"),
        ("1,2,3\n\n4,5\n", "line 3: has 2 values, and line 1 has 3"),
        ("1,2,3\n4,,6\n", "line 2: value 2 is empty"),
        ("1,2,3\n4,x,6\n", "line 2: value 2 is 'x', which is not a number"),
        ("1,nan,3\n", "line 1: value 2 is NaN"),
        ("n/a\n2\n", "line 1: value 1 is 'n/a'"),
        ("#DIV/0!\n2\n", "line 1: value 1 is '#DIV/0!'"),
        ("about 1.5,2,3\n4,5,6\n", "line 1: value 1 is 'about 1.5'"),
        ("about 1.5\n2\n", "line 1: value 1 is 'about 1.5'"),
        ("a,b\n", "holds no numbers"),
        ("", "holds no data"),
        (b"PK\x03\x04", "is a spreadsheet or an archive"),
    ],
)
def test_unclear_csv_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(ropex.InputError, match=rf"m\.csv.*{message}"):
        read(tmp_path, content, is_vector=True)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("name", ["m.npy", "m.npz"])
def test_nothing_is_unpickled(name, tmp_path):
    (np.save if name == "m.npy" else np.savez)(tmp_path / name, np.array([Trap(tmp_path / "sprung")], dtype=object))
    with pytest.raises(ropex.InputError, match="nothing is unpickled"):
        ropex.affine(inner_matrix=tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.mtx", "%%MatrixMarket matrix array real general\n900000 900000\n1\n", "is cut off"),
        (
            "m.mtx",
            "%%MatrixMarket matrix coordinate real general\n900000000000 900000000000 1\n1 1 1\n",
            "GB of memory",
        ),
        ("m.mtx", "%%MatrixMarket matrix array real general\n1 1\n1,5\n", "has a comma"),
        ("m.mat", "not a matrix", "cannot be read"),
        ("m.npz", "not an archive", "cannot be read"),
        ("m.xlsx", "", "must end in one of"),
    ],
)
def test_damaged_files_are_named(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(ropex.InputError, match=f"{name}.*{message}"):
        ropex.affine(inner_matrix=tmp_path / name)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inner_matrix": None}, "inner_matrix: is needed"),
        ({"inner_matrix": np.ones((3, 2))}, r"inner_matrix: must have shape \(2, 2\)"),
        ({"inner_offset": [1, 2, 3]}, "inner_offset: must have 2 entries"),
        ({"outer_matrix": [[1, np.inf], [0, 1]]}, r"outer_matrix: entry \[0, 1\] is inf"),
        ({"lower": 2}, "lower: the set is empty"),
        ({"equation_matrix": [[1, 1]]}, "equation_target: is needed"),
        ({"start": [9, 0]}, "start: must lie in X"),
    ],
)
def test_bad_parts_are_named(changes, message):
    with pytest.raises(ropex.InputError, match=message):
        ropex.affine(**PARTS | changes)
