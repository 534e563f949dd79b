from types import SimpleNamespace

import pytest


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(params=["torch", "jax"])
def library(request):
    module = pytest.importorskip(request.param)
    if request.param == "torch":
        return SimpleNamespace(name="torch", array=module.tensor, kind=module.Tensor, tanh=module.tanh)
    return SimpleNamespace(name="jax", array=module.numpy.asarray, kind=module.Array, tanh=module.numpy.tanh)
