"""Machine code on the disk is reused while it is right, and never after."""

import pytest

KERNELS = """
import os
import numpy as np
import helper
from helper import SHIFT
from ropex.native.kernel import Kernel

WEIGHTS = np.loadtxt("weights.txt")
SIGN = float(os.environ.get("SIGN", 1))

@Kernel
def kernel(x, out):
    out[0] = SIGN * (helper.scaled(x[0]) + SHIFT + helper.EXTRA + WEIGHTS[1])
"""
HELPER = """
import numba
SHIFT, EXTRA, FACTOR = 10.0, 100.0, 2.0

@numba.njit
def scaled(value):
    return FACTOR * value
"""
SCRIPT = "import kernels, numpy; print(kernels.kernel(numpy.ones(1))[0], bool(kernels.kernel.compiled.signatures))"


@pytest.fixture
def evaluate(shell):
    """The kernel's value in a new process, and whether that had to compile it."""
    for name, text in (("kernels.py", KERNELS), ("helper.py", HELPER), ("weights.txt", "0 1000")):
        (shell.folder / name).write_text(text)

    def evaluate(before="", **env):
        env |= {"ROPEX_CACHE_DIR": str(shell.folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        value, compiled = shell.run(before + SCRIPT, program=["-c"], env=env).split()
        return float(value), compiled == "True"

    return evaluate


@pytest.mark.slow
def test_a_kernel_follows_its_helpers_and_constants(shell, evaluate):
    assert [evaluate(), evaluate()] == [(1112, True), (1112, False)]
    assert evaluate(SIGN="-1") == (-1112, True)
    for name, old, new, value in (
        ("helper.py", "10.0, 100.0", "20.0, 100.0", 1122),
        ("helper.py", "100.0", "300.0", 1322),
        ("helper.py", " 2.0", " 4.0", 1324),
        ("helper.py", "FACTOR * value", "FACTOR + value", 1325),
        ("weights.txt", "1000", "5000", 5325),
    ):
        file = shell.folder / name
        file.write_text(file.read_text().replace(old, new))
        assert evaluate() == (value, True)


@pytest.mark.slow
def test_a_helper_that_was_compiled_with_another_constant_does_not_reach_the_disk(evaluate):
    assert evaluate("import helper; helper.FACTOR = 7.0; helper.scaled(1.0); helper.FACTOR = 2.0; ")[0] == 1117
    assert evaluate() == (1112, True)


@pytest.mark.slow
def test_a_users_overload_is_compiled_anew(shell, evaluate):
    overloaded = HELPER.replace("numba.njit", "numba.extending.register_jitable")
    for factor in (2, 3):
        (shell.folder / "helper.py").write_text(overloaded.replace(" 2.0", f" {factor}.0"))
        assert evaluate() == (1110 + factor, True)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["*.py", "*/*.nbi", "*/*.nbc"])
def test_a_damaged_file_is_rebuilt(shell, evaluate, pattern):
    evaluate()
    (file,) = (shell.folder / "cache").glob(pattern)
    whole = file.read_bytes()
    middle = len(whole) // 2
    for damaged in (whole[:middle], whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]):
        file.write_bytes(damaged)
        assert evaluate() == (1112, pattern != "*.py")
    assert evaluate() == (1112, False)


@pytest.mark.slow
def test_every_built_in_kernel_is_kept(shell):
    script = """
import gc, ropex
from ropex import *
from ropex.native.digest import digest_of
from ropex.native.kernel import Kernel
kernels = [item for item in gc.get_objects() if type(item) is Kernel]
print(len(kernels) > 15, [kernel.function for kernel in kernels if digest_of(kernel.compiled) is None])
"""
    assert shell.run(script, program=["-c"]).strip() == "True []"


@pytest.mark.slow
def test_turning_numba_off_is_refused_in_one_line(shell):
    (line,) = shell.run("iterations=10", env={"NUMBA_DISABLE_JIT": "1"}, code=1).splitlines()
    assert line.startswith("error: NUMBA_DISABLE_JIT: must be unset")
