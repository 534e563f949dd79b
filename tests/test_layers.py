"""Imports point one way: suite → problems → mathematics."""

import ast
import re
import sys

import pytest
from helpers import ROOT

NUMERICAL = {"numpy", "scipy", "numba", "llvmlite", "clarabel", "highspy", "psutil", "threadpoolctl", "ropex.errors"}
MATHEMATICS = NUMERICAL | {"ropex.native", "ropex.core", "ropex.methods"}
ALLOWED = {
    "native": NUMERICAL | {"ropex.native"},
    "core": MATHEMATICS - {"ropex.methods"},
    "selection": MATHEMATICS - {"ropex.methods"} | {"ropex.selection"},
    "methods": MATHEMATICS | {"ropex.selection"},
    "files": MATHEMATICS - {"ropex.methods"} | {"ropex.files"},
    "roads": MATHEMATICS | {"ropex.files", "ropex.roads", "h5py"},
    "problems": MATHEMATICS | {"ropex.problems", "ropex.files", "ropex.roads", "ropex.frameworks", "sklearn", "PIL"},
    "frameworks": MATHEMATICS - {"ropex.methods"} | {"ropex.frameworks", "torch", "jax"},
    "plots": {"numpy", "matplotlib", "PIL", "ropex.plots"},
}


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_what_it_may(layer):
    for file in (ROOT / "src/ropex" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in [node.module] if isinstance(node, ast.ImportFrom) else names:
                top = ".".join(name.split(".")[: 2 if name.startswith("ropex") else 1])
                assert top in ALLOWED[layer] | sys.stdlib_module_names, f"{file} imports {name}"


def test_the_library_loads_neither_hydra_mlflow_nor_matplotlib(shell):
    heavy = {"hydra", "mlflow", "matplotlib", "torch", "jax", "sklearn"}
    script = f"from ropex import *; import sys; print(sorted({heavy} & set(sys.modules)))"
    assert shell.run(script, program=["-c"]).strip() == "[]"


def test_the_parts_of_roads_import_one_way():
    allowed = {"model": (), "formats": ("model",), "solver": ("model",), "tables": ("model", "formats", "solver")}
    for part, others in allowed.items():
        for file in (ROOT / "src/ropex/roads" / part).glob("*.py"):
            used = re.findall(r"from ropex\.roads\.?(\w*)", file.read_text(encoding="utf-8"))
            assert set(used) <= {part, *others}, file
