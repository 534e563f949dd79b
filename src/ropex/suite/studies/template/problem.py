"""Your problem. The study computes x*, and estimates the constants that the built-in methods need."""

import numpy as np

import ropex


def gradient(x: np.ndarray, features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return features.T @ (features @ x - targets) / len(targets)


def table(rows: int = 20, columns: int = 30, batch_size: int = 4) -> ropex.Problem:
    """Of the many exact fits to a wide table, which is read in batches, select that of least norm."""
    random = np.random.default_rng(0)
    features, targets = random.standard_normal((rows, columns)), random.standard_normal(rows)
    inner = ropex.FiniteSum(gradient, (features, targets), batch_size)
    return ropex.Problem(inner, lambda x: x, ropex.Reals(columns), start=np.ones(columns))
