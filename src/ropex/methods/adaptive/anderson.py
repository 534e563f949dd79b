"""Anderson acceleration of the map that one block of steps defines."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lstsq

from ropex.core.arrays import Array


def default_memory(size: int) -> int:
    """Long where that is cheap. On large problems the memory of a few blocks must do."""
    return min(size + 2, 60) if size <= 2000 else 10 if size <= 100_000 else 4


@dataclass
class Anderson:
    """The last few images T(x), and their residuals T(x) − x."""

    memory: int
    images: list[Array] = field(default_factory=list)
    residuals: list[Array] = field(default_factory=list)

    def forget(self) -> None:
        self.images, self.residuals = [], []

    def propose(self, image: Array, residual: Array) -> Array:
        """The affine combination of the images whose residuals combine to the least."""
        self.images = [*self.images, image][-self.memory - 1 :]
        self.residuals = [*self.residuals, residual][-self.memory - 1 :]
        if len(self.images) < 2:
            return image
        changes = np.diff(self.residuals, axis=0)
        lengths = np.sqrt(np.einsum("ij,ij->i", changes, changes)) + 1e-300
        changes /= lengths[:, None]
        weights = lstsq(changes.T, residual, cond=1e-12, lapack_driver="gelsy", check_finite=False)[0]
        return image - (weights / lengths) @ np.diff(self.images, axis=0)
