"""What an operator's curvature does to the answer, and the reach of the probes that balances it against noise."""

from typing import NamedTuple

import numpy as np

from ropex.methods.adaptive.models.faces import Face
from ropex.methods.adaptive.models.scores import SIGNIFICANT
from ropex.methods.adaptive.models.surface import Surface
from ropex.runtime.arrays import norm

HARMFUL = 0.2  # Above this bend, Newton's steps may contract slowly.
HEAVY = 6.0  # Above this tail, probes have gone too far up an exponential.
LEAK = 0.03  # A smaller share of the lack of fit may lie along the flat directions because those are a little off.
# The reach grows by this factor while the noise of F's slope is the second share of the answer's standard error.
REGROWTH, SLOPE_MATTERS = 1.5, 0.5


class Bend(NamedTuple):
    """How far the lack of fit would move the answer, as a share of the probes' distance."""

    size: float  # or 0 if noise explains it
    most: float  # that the noise may hide
    tolerable: float = 0.0  # Below this, a shorter reach would add more noise than it removes bias.
    slope_share: float = 0.0  # of the answer's standard error, which is due to the noise of this operator's slope

    @classmethod
    def of(cls, surface: Surface, face: Face, is_inner: bool) -> "Bend":
        frame, level = face.model.frame, 0 if is_inner else 1
        rounding, spread = face.model.rounding[level], surface.stages[-1].spread(frame)
        size, most = (one / spread for one in surface.curvature(frame, face.responses[level].T, rounding))
        if not is_inner:
            return cls(size, most)
        # Along the flat directions no curvature is tolerable. With a force there, it has drowned a real slope.
        whole = surface.curvature(frame, np.eye(len(face.y)), rounding)[0]
        if surface.curvature(frame, face.flat, rounding)[0] > LEAK * whole:
            return cls(max(size, float(face.force > SIGNIFICANT)), np.inf, -1.0)
        noise, step = face.error_from_slope, max(norm(face.y), face.standard_error)
        return cls(size, most, min(noise / (step or 1.0), 2 * HARMFUL), noise / (face.standard_error or np.inf))

    def reach_factor(self, needed: float, tail: float) -> float:
        """`needed` is the reach that covers the last step and the answer's noise, as a share of the present one."""
        if tail > HEAVY or self.size > max(self.tolerable, HARMFUL if needed > 0.5 else -1.0):
            return 0.5
        if tail > HEAVY / 2:
            return 1.0
        if needed > 2 and self.size < HARMFUL / 2:
            return 2.0
        return REGROWTH if 2 * self.most < self.tolerable and self.slope_share > SLOPE_MATTERS else 1.0
