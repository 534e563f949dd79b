"""Your method. `oracle` counts every call, and ends the run when the budget is spent."""

import itertools
from collections.abc import Iterator

import numpy as np

import ropex


@ropex.algorithm
def extragradient(oracle: ropex.Oracle, x: np.ndarray, step_size: float = 0.1) -> Iterator[np.ndarray]:
    for k in itertools.count(1):
        step, eta = step_size / k**0.5, k**-0.25
        y = oracle.project(x - step * (oracle.F(x) + eta * oracle.H(x)))
        x = oracle.project(x - step * (oracle.F(y) + eta * oracle.H(y)))
        yield x  # the answer so far
