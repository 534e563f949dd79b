"""The ranking's problems, in the collections that a study can name."""

from collections.abc import Callable
from functools import partial

from ropex.core.problem import Problem
from ropex.errors import choice
from ropex.problems.collections import further, standard

_STANDARD = {f"{family}: {name}": make for (family, name), make in standard.MAKERS.items()}
_NOISELESS = {name: partial(make, False) for name, make in _STANDARD.items()}
_NOISY = {f"{name} (noisy)": partial(make, True) for name, make in _STANDARD.items() if "river basin" not in name}
_FURTHER = {f"{family}: {name}": make for (family, name), make in further.MAKERS.items()}
_MAKERS: dict[str, Callable[[], Problem]] = {**_NOISELESS, **_NOISY, **_FURTHER}
COLLECTIONS = {
    "noiseless": list(_NOISELESS),
    "noisy": list(_NOISY),
    "further": list(_FURTHER),
    "quick": ["Classification: iris", "Classification: iris (noisy)", "Logistic loss: wine, one-hot"],
}


def build(name: str) -> Problem:
    return _MAKERS[choice("name", name, _MAKERS)]()
