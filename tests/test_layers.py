"""Imports point one way, from each floor of the package to those below it."""

import ast
import graphlib
import sys

import pytest
from helpers import ROOT

PACKAGE = ROOT / "src/ropex"
# Each part may import those before it.
SOLVER = ("errors", "native", "runtime", "polyhedral", "core", "selection", "driver", "methods")
STATING = SOLVER[: SOLVER.index("core") + 1]
PARTS = {name: SOLVER[:floor] for floor, name in enumerate(SOLVER)} | {
    "files": STATING,
    "frameworks": SOLVER[:-1],
    "roads": (*SOLVER, "files"),
    "problems": (*STATING, "files", "frameworks", "roads"),
    "plots": (),
}
LIBRARIES = {
    "native": {"numba", "llvmlite", "boltons", "platformdirs"},
    "runtime": {"psutil", "joblib"},
    "polyhedral": {"clarabel", "highspy"},
    "core": {"numba"},
    "driver": {"threadpoolctl"},
    "methods": {"numba"},
    "files": {"highspy", "charset_normalizer", "clevercsv"},
    "frameworks": {"torch", "jax"},
    "roads": {"numba", "h5py"},
    "problems": {"sklearn", "PIL"},
    "plots": {"matplotlib", "PIL", "seaborn"},
}
# The folders within a part, and the others that each may import.
FOLDERS = {
    "core": {"sets": ("functions", "rounding"), "operators": ("functions", "rounding")},
    "selection": {
        "modelling": ("attempt", "distances", "line_search", "oracle", "two_stage"),
        "matrix_free": ("modelling", "cost", "attempt", "line_search", "oracle"),
    },
    "roads": {"model": (), "formats": ("model",), "solver": ("model",), "tables": ("model", "formats", "solver")},
}


def imports_of(place):
    """Each file of a module or a folder, with the dotted name of something that it imports."""
    for file in place.rglob("*.py") if place.is_dir() else [place.with_suffix(".py")]:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((file, prefix + alias.name) for alias in node.names)


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_what_it_may(part):
    allowed = {f"ropex.{name}" for name in (part, *PARTS[part])} | LIBRARIES.get(part, set()) | {"numpy", "scipy"}
    broken = [
        (file.name, name)
        for file, name in imports_of(PACKAGE / part)
        if ".".join(name.split(".")[: 2 if name.startswith("ropex") else 1]) not in allowed | sys.stdlib_module_names
    ]
    assert broken == []


@pytest.mark.parametrize(("part", "folder"), [(part, folder) for part in FOLDERS for folder in FOLDERS[part]])
def test_the_folders_of_a_part_import_one_way(part, folder):
    names = (name.split(".") for _, name in imports_of(PACKAGE / part / folder))
    assert {name[2] for name in names if name[:2] == ["ropex", part]} <= {folder, *FOLDERS[part][folder]}


def test_the_library_loads_neither_hydra_mlflow_nor_matplotlib(shell):
    heavy = {"hydra", "mlflow", "matplotlib", "torch", "jax", "sklearn"}
    script = f"from ropex import *; import sys; print(sorted({heavy} & set(sys.modules)))"
    assert shell.run(script, program=["-c"]).strip() == "[]"


def test_the_operators_import_each_other_without_a_circle():
    order = graphlib.TopologicalSorter()
    for file, name in imports_of(PACKAGE / "core/operators"):
        if name.startswith("ropex.core.operators."):
            order.add(file.stem, name.split(".")[3])
    assert "base" in order.static_order()
