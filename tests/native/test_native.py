import numpy as np
import pytest
from helpers import Draws
from numba import TypingError
from scipy import stats

import ropex
from ropex.native.arithmetic import power
from ropex.native.kernel import Kernel


def standard_normals(count):
    return ropex.GaussianNoise(ropex.Affine(0.0, np.zeros(count)), 1.0)(np.zeros(count))


def test_normals_are_the_box_muller_transform_of_numpys_stream():
    np.testing.assert_allclose(standard_normals(5001), Draws(0, 0).normal(5001), atol=1e-11)


def test_normals_have_the_normal_distribution():
    values = standard_normals(400_000)
    assert stats.kstest(values, "norm").pvalue > 0.01
    assert abs(np.corrcoef(values[::2], values[1::2])[0, 1]) < 0.01
    assert 4 < np.abs(values).max() < 6


@pytest.mark.parametrize("exponent", [0, 0.25, 0.5, 1, 1.5, 2.75, 4, 0.3, 11.0])
def test_power_agrees_with_numpy(exponent):
    for base in (0.0, 0.3, 1.0, 7.5):
        assert _powers(np.array([base]), float(exponent)) == pytest.approx(base**exponent)


@Kernel
def _powers(x, out, exponent):
    out[0] = power(x[0], exponent)


def test_a_kernel_that_allocates_does_not_compile():
    def allocating(x, out):
        out[0] = np.ones(3).sum()

    assert Kernel(allocating, allocates=True)(np.zeros(1)) == 3
    with pytest.raises(TypingError):
        Kernel(allocating)(np.zeros(1))


SCRIPT = """
import ropex
from numba.core import event
with event.install_recorder("numba:run_pass") as passes:
    ropex.solve(ropex.game(), "ropex", iterations=10, replications=4, threads=1)
    ropex.solve(ropex.gallery.skew(8), max_evaluations=200)
print(len(passes.buffer))
"""


def test_a_second_process_compiles_nothing(shell):
    shell.run(SCRIPT, program=["-c"])
    assert shell.run(SCRIPT, program=["-c"]).strip() == "0"


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(shell):
    (shell.folder / "file").touch()
    script = "import ropex; print(ropex.Box(0, 1, 2).project([2, -1]))"
    assert shell.run(script, program=["-c"], env={"ROPEX_CACHE_DIR": "file/cache"}).strip() == "[1. 0.]"
