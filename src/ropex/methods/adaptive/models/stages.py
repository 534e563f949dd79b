"""What a stage's samples lead to: the next centre, its error, and the reach and the length of the next stage."""

import copy
from dataclasses import dataclass, field

import numpy as np

from ropex.methods.adaptive.models.faces import Face
from ropex.methods.adaptive.models.feasible import FeasibleSet
from ropex.methods.adaptive.models.model import Model
from ropex.methods.adaptive.models.probes import Probes
from ropex.methods.adaptive.models.regression import Fit, Observations, deviation, total
from ropex.methods.adaptive.models.sampling import Design
from ropex.methods.adaptive.models.search import choose_face
from ropex.methods.adaptive.models.surface import HARMFUL, Surface, is_steep
from ropex.runtime.arrays import Array, norm
from ropex.selection.attempt import TOO_SHORT

# The next stage is this many times as long, or the second while steps are the third times longer than noise explains.
GROWTH, SLOW_GROWTH, BIASED = 2.0, 1.15, 10.0
# A step on a curved operator goes at most this share of its probes' distance.
TRUST = 0.7
# Where X is unbounded, probes of an affine operator go up to this many times as far, while that does not raise the
# noise's variance by the second factor, and while replay leaves the third share of it.
STRETCH, NOISIER, CANCELLED = 16.0, 4.0, 0.1
# The estimate is this many standard errors. A step of over twice that shows a bias, which falls by the second at least.
STANDARD_ERRORS, CONTRACTION = 2.0, 0.8


@dataclass
class Answer:
    x: Array
    error: float | None = None  # a distance
    doubt: str = TOO_SHORT  # why there is none
    standard_error: Array | None = None
    rank: int = 0  # of F on the face
    flat: int = 0  # the directions of the face along which H chose
    hidden_error: float = 0.0  # the part of the error for slopes that the noise may hide
    is_inside: bool = False  # whether no inequality is active
    is_skew: bool = False


@dataclass
class Stages:
    """The surfaces are those of F and of H, or of H alone if F stands for constraints."""

    answer: Answer
    before: Array  # the answer of the stage before
    surfaces: list[Surface]
    length: int  # of the next stage
    count: int = 0
    drift: Array | None = None  # dx/dη. Only F's slope along it enters the selection.
    has_kink: bool = False
    designs: list[Design] = field(default_factory=list)  # of the stage under way

    def copy(self) -> "Stages":
        stages = copy.copy(self)
        stages.surfaces = list(map(copy.copy, self.surfaces))
        return stages

    def retreat(self) -> None:
        """From a centre or from probes at which an operator was not finite."""
        for surface, design in zip(self.surfaces, self.designs, strict=True):
            if not np.isfinite(design.values[0]).all():
                self.answer = Answer((self.answer.x + self.before) / 2)
            elif not np.isfinite(design.values[1]).all():
                surface.narrow(design.scales)

    def take_in(self, feasible: FeasibleSet, probes: Probes, precision: float) -> None:
        centre, scales = self.answer.x, [design.scales for design in self.designs]
        frame, natural = feasible.frame(centre, scales[0]), probes.natural_reach(centre)
        seen = [Observations.of(design, frame) for design in self.designs]
        if steep := [level for level, stage in enumerate(seen) if is_steep(stage)]:
            for level in steep:
                self.surfaces[level].narrow(scales[level])
            return
        fits = [surface.fit(stage, frame, precision) for surface, stage in zip(self.surfaces, seen, strict=True)]
        inner, outer = [Fit.zero(feasible.dimension), *fits][-2:]
        choice = choose_face(Model.of(inner, outer, frame, precision, min(1.0, float(np.median(natural / scales[0])))))
        face, errors = choice.face, choice.errors @ frame.basis.T
        bends, would_gain = zip(*(self._bend(face, level) for level in range(-len(seen), 0)), strict=True)

        step = probes.project(centre + frame.basis @ face.y) - centre
        limits = [natural, *(TRUST * own for own, one in zip(scales, self.surfaces, strict=True) if one.is_curved)]
        share = 1 / max(1.0, *(_mean_size(step / limit) for limit in limits))
        for surface, own, fit, bend, gains in zip(self.surfaces, scales, fits, bends, would_gain, strict=True):
            needed = 2 * max(_mean_size(share * step / own), _mean_size(deviation(errors) / own))
            factor = _reach_factor(surface, bend, gains, needed if share == 1 else np.inf)
            stretch = STRETCH if not surface.is_curved and factor > 1 else 1.0
            most = np.maximum(probes.natural_reach(centre, stretch), surface.reach * (not surface.is_curved))
            self.has_kink |= surface.has_kink(bend, own) and bool((surface.reach <= natural).all())
            surface.rescale(frame.inverse.T @ fit.slope @ frame.inverse, own, factor, most)

        answer = Answer(probes.project(centre + share * step), rank=face.rank, flat=face.flat.shape[1])
        answer.hidden_error, answer.is_inside, answer.is_skew = (
            face.hidden_error,
            not face.active.any(),
            face.model.is_skew,
        )
        if share < 1 or max(bends) > HARMFUL:
            answer.doubt = "the answer is still beyond where the fitted models hold"
        elif not choice.has_passed:
            answer.doubt = "the samples do not yet tell which constraints are active"
        else:
            answer.error = self._error(norm(step), total(errors), max(bends)) + face.hidden_error
            answer.standard_error = None if face.hidden_error else deviation(errors)
        is_biased = max(bends) > HARMFUL or norm(step) > BIASED * total(errors) + precision**0.75 * norm(centre)
        self.answer, self.before, self.count = answer, centre, self.count + 1
        self.length = int(self.length * (SLOW_GROWTH if is_biased else GROWTH))
        self.drift = frame.basis @ face.drift if answer.flat and answer.rank else None

    def _bend(self, face: Face, level: int) -> tuple[float, bool]:
        """How far curvature would move the answer, beside the probes' distance, and whether a shorter reach would pay.

        It would if the bias of a step outweighs the noise of the slope, or if curvature passes for a slope.
        """
        surface, frame, rounding = self.surfaces[level], face.model.frame, face.model.rounding[level]
        bend = surface.curvature(frame, face.responses[level].T, rounding) / surface.stages[-1].spread(frame)
        if level == -1:
            return bend, bend > 0
        leaks = surface.curvature(frame, face.flat, rounding) > 0
        return bend, leaks or bend / HARMFUL * norm(face.y) > face.error_from_slope

    def _error(self, step: float, standard_error: float, bend: float) -> float:
        """The noise, and the steps to come."""
        noise, rate = (
            STANDARD_ERRORS * standard_error,
            min(step / (norm(self.answer.x - self.before) or 1e-300), CONTRACTION),
        )
        return noise + max(bend / HARMFUL * step, (step - 2 * noise) * rate / (1 - rate))


def _reach_factor(surface: Surface, bend: float, would_gain: bool, needed: float) -> float:
    """`needed` is the reach that covers the last step and the answer's noise, as a share of the present one."""
    if not surface.is_curved:
        return 2.0 if CANCELLED < surface.noise_ratio < NOISIER else 1.0
    if bend > HARMFUL or (would_gain and needed < 0.5):
        return 0.5
    return 2.0 if needed > 2 and bend < HARMFUL / 2 else 1.0


def _mean_size(vector: Array) -> float:
    return norm(vector) / len(vector) ** 0.5
