"""Anderson acceleration of the map that one block of steps defines, and the guard on it."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lstsq

from ropex.runtime.arrays import Array, norm

SHORTEST_BLOCK, LONGEST_BLOCK = 32, 256
# With so short a memory only longer averages can speed up a rotation, so blocks may grow without that limit.
SHORT_MEMORY, UNLIMITED_BLOCK = 4, 2**20
# A block makes progress if its residual is below this share of the best. After this many without, start afresh.
PROGRESS, PATIENCE = 0.9, 30
# Start afresh sooner, after this many, if the residual has grown by this factor.
BRIEF_PATIENCE, ASTRAY = 3, 30.0
# Differences of residuals that are independent to fewer digits than this add only their rounding.
INDEPENDENT = 1e-12


def default_memory(size: int) -> int:
    """Long where that is cheap. On large problems the memory of a few blocks must do."""
    return min(size + 2, 60) if size <= 2000 else 10 if size <= 100_000 else SHORT_MEMORY


@dataclass
class Accelerator:
    """Holds the last few images T(x) of the block map, and their residuals T(x) − x."""

    memory: int
    length: int = SHORTEST_BLOCK  # of a block
    reach: float = math.inf  # the longest jump that it may make
    images: list[Array] = field(default_factory=list)
    residuals: list[Array] = field(default_factory=list)
    best: float = math.inf  # the least residual since the last fresh start, and its image
    best_image: Array | None = None
    misses: int = 0

    def start_afresh(self) -> None:
        self.images, self.residuals, self.best, self.misses = [], [], math.inf, 0

    def start_stage(self, reach: float = math.inf) -> None:
        self.length, self.reach = max(SHORTEST_BLOCK, self.length // 2), reach
        self.start_afresh()

    def propose(self, image: Array, residual: Array) -> Array:
        """The jump from `image` to the affine combination of the images whose residuals combine to the least."""
        self.images = [*self.images, image][-self.memory - 1 :]
        self.residuals = [*self.residuals, residual][-self.memory - 1 :]
        if len(self.images) < 2:
            return np.zeros(len(image))
        changes = np.diff(self.residuals, axis=0)
        lengths = np.sqrt(np.einsum("ij,ij->i", changes, changes)) + 1e-300
        changes /= lengths[:, None]
        weights = lstsq(changes.T, residual, cond=INDEPENDENT, lapack_driver="gelsy", check_finite=False)[0]
        return np.asarray(-(weights / lengths) @ np.diff(self.images, axis=0))

    def next_start(self, image: Array, jump: Array, residual: float, limit: float) -> Array:
        """The jump, cut to `limit`. If jumps have led nowhere, the best image instead, with longer blocks."""
        self.misses = 0 if residual < PROGRESS * self.best else self.misses + 1
        if residual < self.best:
            self.best_image = image
        if self.misses == 0:
            self.best = residual
        if self.misses > PATIENCE or (self.misses > BRIEF_PATIENCE and residual > ASTRAY * self.best):
            assert self.best_image is not None
            self.length = min(2 * self.length, LONGEST_BLOCK if self.memory > SHORT_MEMORY else UNLIMITED_BLOCK)
            self.start_afresh()
            return self.best_image
        return image + jump * min(1.0, min(self.reach, limit) / (norm(jump) or 1.0))
