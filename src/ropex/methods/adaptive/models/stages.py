"""What a stage's samples lead to: the next centre, its error, and the reach and the length of the next stage."""

import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ropex.methods.adaptive.models.faces import SIGNIFICANT, Face
from ropex.methods.adaptive.models.feasible import FeasibleSet
from ropex.methods.adaptive.models.model import Model
from ropex.methods.adaptive.models.probes import Probes
from ropex.methods.adaptive.models.regression import Fit, Observations, deviation, total
from ropex.methods.adaptive.models.sampling import Design
from ropex.methods.adaptive.models.search import choose_face, proximal_step
from ropex.methods.adaptive.models.surface import HARMFUL, MISFIT, Surface
from ropex.runtime.arrays import Array, Index, norm
from ropex.selection.attempt import TOO_SHORT

# The next stage is this many times as long, or the second while steps are the third times longer than noise explains.
GROWTH, SLOW_GROWTH, BIASED = 2.0, 1.15, 10.0
# A step on a curved operator goes at most this share of its probes' distance.
TRUST = 0.7
MOST_LENGTHENING = 1e3
STRETCH = 16.0  # where X is unbounded, probes of an affine operator may go this many times as far
# The reach on a curved operator grows by this factor while the slope's noise is this share of the standard error.
REGROWTH, SLOPE_MATTERS = 1.5, 0.5
# Above the first tail a stage is of no use. Above the second, probes of a curved operator have gone too far.
STEEP, HEAVY = 30.0, 6.0
# The estimate is this many standard errors. A step of over twice that shows a bias, which falls by the second at least.
STANDARD_ERRORS, CONTRACTION = 2.0, 0.8


class Bend(NamedTuple):
    """How far an operator's curvature would move the answer, as a share of the probes' distance."""

    size: float  # or 0 if noise explains it
    most: float  # that the noise may hide
    tolerable: float  # Below this, a shorter reach would add more noise than it removes bias.
    slope_share: float  # of the answer's standard error, which is due to noise in the operator's slope


@dataclass
class Answer:
    x: Array
    error: float | None = None  # a distance
    doubt: str = TOO_SHORT  # why there is none
    standard_error: Array | None = None
    rank: int = 0  # of F on the face
    flat: int = 0  # the directions of the face along which H chose
    hidden_error: float = 0.0  # the part of the error for slopes that the noise may hide


@dataclass
class Stages:
    """The surfaces are those of F and of H, or of H alone if F stands for constraints."""

    answer: Answer
    before: Array  # the answer of the stage before
    surfaces: list[Surface]
    length: int  # of the next stage
    count: int = 0
    lengthening: float = 1.0  # of the survey's guess at the problem's length, which an ill-conditioned F makes short
    drift: Array | None = None  # dx/dη. Only F's slope along it enters the selection.
    active: Index | None = None  # the inequalities on whose face the last answer passed its tests
    designs: list[Design] = field(default_factory=list)  # of the stage under way

    def copy(self) -> "Stages":
        stages = copy.copy(self)
        stages.surfaces = list(map(copy.copy, self.surfaces))
        return stages

    def retreat(self, feasible: FeasibleSet) -> None:
        """From a centre or from probes at which an operator was not finite."""
        for surface, design in zip(self.surfaces, self.designs, strict=True):
            if not np.isfinite(design.values[0]).all():
                self.answer = Answer((self.answer.x + self.before) / 2)
            elif not np.isfinite(design.values[1]).all():
                surface.narrow(feasible.scales(design.plain_steps))

    def take_in(self, feasible: FeasibleSet, probes: Probes, precision: float) -> None:
        probes = probes.lengthened(self.lengthening)
        centre, scales = self.answer.x, [feasible.scales(design.plain_steps) for design in self.designs]
        frame, natural = feasible.frame(centre, scales[0]), probes.natural_reach(centre)
        seen = [Observations.of(design, frame) for design in self.designs]
        if steep := [level for level, stage in enumerate(seen) if self.surfaces[level].tail(stage) > STEEP]:
            for level in steep:
                self.surfaces[level].narrow(scales[level], seen[level].changes)
            return
        fits = [surface.fit(stage, frame, precision) for surface, stage in zip(self.surfaces, seen, strict=True)]
        inner, outer = [Fit.zero(feasible.dimension), *fits][-2:]
        model = Model.of(inner, outer, frame, precision, extent=float(np.median(probes.extent(centre) / scales[0])))
        choice = choose_face(model, self.active)
        face, errors = choice.face, choice.errors @ frame.basis.T
        bends = [self._bend(face, level) for level in range(-len(seen), 0)]

        step = probes.project(centre + frame.basis @ choice.y) - centre
        local = np.minimum(natural, probes.local_reach(centre))
        limits = [
            natural,
            *(TRUST * np.minimum(own, local) for own, one in zip(scales, self.surfaces, strict=True) if one.is_curved),
        ]
        share, bend = 1 / max(1.0, *(_mean_size(step / limit) for limit in limits)), max(one.size for one in bends)
        if share < 1 and len(seen) == 2:  # Far from the inner solutions, the flat directions are not to be trusted.
            radius = share * norm(choice.y)
            if norm(y := proximal_step(model, norm(inner.slope @ choice.y) / radius)) > radius / 2:
                step = frame.basis @ y * min(1.0, radius / norm(y)) / share
        is_biased = share < 1 or norm(step) > BIASED * total(errors) + precision**0.75 * norm(centre)
        for surface, own, found in zip(self.surfaces, scales, bends, strict=True):
            surface.choose_split(feasible.dimension, found.slope_share**2)
            if not surface.is_curved:
                surface.stretch(natural, probes.natural_reach(centre, STRETCH))
                continue
            needed = 2 * max(_mean_size(step / own), _mean_size(deviation(errors) / own)) if share == 1 else np.inf
            if (factor := _reach_factor(found, needed, surface.tail(surface.stages[-1]))) < 1:
                surface.note_halving(found.size)
                is_biased |= found.size > HARMFUL or surface.halvings > 0
            surface.rescale(surface.stages[-1].changes, own, factor, local)

        answer = Answer(probes.project(centre + share * step), rank=face.rank, flat=face.flat.shape[1])
        answer.hidden_error = face.hidden_error
        if share < 1 or bend > MISFIT:
            answer.doubt = "the answer is still beyond where the fitted models hold"
        elif not choice.has_passed:
            answer.doubt = "no face of X fits the samples yet"
        else:
            answer.error = self._error(norm(step), total(errors), bend) + face.hidden_error
            answer.standard_error = None if face.hidden_error else deviation(errors)
        self.answer, self.before, self.count, self.active = answer, centre, self.count + 1, choice.active
        is_cramped = (share < 1 or choice.y is not face.y) and bend < HARMFUL / 2 and not self.surfaces[0].is_steep
        self.lengthening = min(self.lengthening * (1 + is_cramped), MOST_LENGTHENING)
        self.length = int(self.length * (SLOW_GROWTH if is_biased else GROWTH))
        self.drift = frame.basis @ face.drift if answer.flat and answer.rank else None

    def _bend(self, face: Face, level: int) -> Bend:
        surface, frame, rounding = self.surfaces[level], face.model.frame, face.model.rounding[level]
        size, most = np.divide(
            surface.curvature(frame, face.responses[level].T, rounding), surface.stages[-1].spread(frame)
        )
        if level == -1:
            return Bend(size, most, 0.0, 0.0)
        if surface.curvature(frame, face.flat, rounding)[0]:  # With a force there, it has drowned a real slope.
            return Bend(max(size, 1.0 * (face.force > SIGNIFICANT)), np.inf, -1.0, 0.0)
        slope_share = face.error_from_slope / (face.standard_error or np.inf)
        return Bend(
            size,
            most,
            face.error_from_slope / (max(norm(face.y), face.standard_error) or 1.0),
            slope_share,
        )

    def _error(self, step: float, standard_error: float, bend: float) -> float:
        """The noise, and the steps to come."""
        noise, rate = (
            STANDARD_ERRORS * standard_error,
            min(step / (norm(self.answer.x - self.before) or 1e-300), CONTRACTION),
        )
        return noise + max(bend / HARMFUL * step, (step - 2 * noise) * rate / (1 - rate))


def _reach_factor(bend: Bend, needed: float, tail: float) -> float:
    """`needed` is the reach that covers the last step and the answer's noise, as a share of the present one."""
    if tail > HEAVY or bend.size > max(bend.tolerable, HARMFUL if needed > 0.5 else -1.0):
        return 0.5
    if tail > HEAVY / 2:
        return 1.0
    if needed > 2 and bend.size < HARMFUL / 2:
        return 2.0
    return REGROWTH if 2 * bend.most < bend.tolerable and bend.slope_share > SLOPE_MATTERS else 1.0


def _mean_size(vector: Array) -> float:
    return norm(vector) / len(vector) ** 0.5
