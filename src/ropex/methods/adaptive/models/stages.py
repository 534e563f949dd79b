"""What a stage's samples lead to: the next centre, its error, and the reach and the length of the next stage."""

import copy
from dataclasses import dataclass, field

import numpy as np

from ropex.methods.adaptive.models.bends import HARMFUL, Bend
from ropex.methods.adaptive.models.feasible import FeasibleSet
from ropex.methods.adaptive.models.model import Model
from ropex.methods.adaptive.models.probes import Probes
from ropex.methods.adaptive.models.regression import Fit, Observations, deviation, total
from ropex.methods.adaptive.models.sampling import Design
from ropex.methods.adaptive.models.scores import CERTAIN
from ropex.methods.adaptive.models.search import Choice, choose_face, proximal_step
from ropex.methods.adaptive.models.surface import MISFIT, Surface
from ropex.runtime.arrays import Array, Index, norm
from ropex.selection.attempt import TOO_SHORT

# The next stage is this many times as long, or the second while steps are the third times longer than noise explains.
GROWTH, SLOW_GROWTH, BIASED = 2.0, 1.15, 10.0
TRUST = 0.7  # A step on a curved operator goes at most this share of its probes' distance.
STRETCH = 16.0  # Where X is unbounded, probes of an affine operator may go this many times their natural reach.
STEEP = 30.0  # Above this tail, a stage is of no use.
MOST_LENGTHENING = 1e3
CLEAR = 3.0  # standard errors, within which all tests must be for a run to end early
# The estimate is this many standard errors. A step of over twice that shows a bias, which falls by the second at least.
STANDARD_ERRORS, CONTRACTION = 2.0, 0.8


@dataclass
class Answer:
    x: Array
    rank: int = 0  # of F on the face
    flat: int = 0  # the directions of the face along which H chose
    hidden_error: float = 0.0  # the part of the error for slopes that the noise may hide
    error: float | None = None  # a distance
    doubt: str = TOO_SHORT  # why there is none
    standard_error: Array | None = None
    is_clear: bool = False  # whether no test comes near to failing, and no slope is near the noise
    is_selected: bool = True  # whether it rests on H, where F's force is zero as far as the samples tell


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
            if design.overflows[0]:
                self.answer = Answer((self.answer.x + self.before) / 2)
            elif design.overflows[1]:
                surface.narrow(feasible.scales(design.plain_steps))

    def take_in(self, feasible: FeasibleSet, probes: Probes, precision: float) -> None:
        probes = probes.lengthened(self.lengthening)
        centre, scales = self.answer.x, [feasible.scales(design.plain_steps) for design in self.designs]
        frame = feasible.frame(centre, scales[0])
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
        bends = [Bend.of(surface, face, surface is not self.surfaces[-1]) for surface in self.surfaces]
        bend = max(one.size for one in bends)

        step, is_cut = self._step(choice, probes, scales)
        is_biased = is_cut or norm(step) > BIASED * total(errors) + precision**0.75 * norm(centre)
        for surface, own, found in zip(self.surfaces, scales, bends, strict=True):
            surface.choose_split(feasible.dimension, found.slope_share**2)
            needed = np.inf if is_cut else 2 * max(_mean_size(step / own), _mean_size(deviation(errors) / own))
            is_biased |= self._adapt(surface, found, needed, own, probes)
        if (is_cut or choice.is_refuted) and bend < HARMFUL / 2 and not self.surfaces[0].is_steep:
            self.lengthening = min(2 * self.lengthening, MOST_LENGTHENING)

        answer = Answer(probes.project(centre + step), face.rank, face.flat.shape[1], face.hidden_error)
        if is_cut or bend > MISFIT:
            answer.doubt = "the answer is still beyond where the fitted models hold"
        elif choice.score > CERTAIN:
            answer.doubt = "no face of X fits the samples yet"
        else:
            answer.error = self._error(norm(step), total(errors), bend) + face.hidden_error + choice.to_rival
            answer.is_clear = choice.score <= CLEAR and not face.hidden_error
            answer.is_selected = bool(answer.flat or (face.active & ~face.held).any())
            answer.standard_error = None if face.hidden_error or choice.to_rival > total(errors) else deviation(errors)
        self.answer, self.before, self.count, self.active = answer, centre, self.count + 1, choice.active
        self.length = int(self.length * (SLOW_GROWTH if is_biased else GROWTH))
        self.drift = frame.basis @ face.drift if answer.flat and answer.rank else None

    def _step(self, choice: Choice, probes: Probes, scales: list[Array]) -> tuple[Array, bool]:
        """Towards the models' answer, and whether the trust region cut it short."""
        model, centre = choice.face.model, self.answer.x
        y = proximal_step(model) if choice.is_refuted else choice.face.y
        step, local = probes.project(centre + model.frame.basis @ y) - centre, probes.local_reach(centre)
        trusted = (
            TRUST * np.minimum(own, local) for own, one in zip(scales, self.surfaces, strict=True) if one.is_curved
        )
        excess = max(_mean_size(step / limit) for limit in (probes.natural_reach(centre), *trusted))
        if excess <= 1:
            return step, False
        # Far from the inner solutions the flat directions are not to be trusted, so F alone leads.
        radius = norm(y) / excess
        damped = proximal_step(model, norm(model.inner.slope @ y) / radius)
        if len(self.surfaces) == 2 and norm(damped) > radius / 2:
            return model.frame.basis @ damped * min(1.0, radius / norm(damped)), True
        return step / excess, True

    def _adapt(self, surface: Surface, bend: Bend, needed: float, scales: Array, probes: Probes) -> bool:
        """Set the next reach. Returns whether curvature, more than noise, holds the answer back."""
        centre, stage = self.answer.x, surface.stages[-1]
        natural = probes.natural_reach(centre)
        if not surface.is_curved:
            # Noise may hide that it saturates, and more distant probes would then flatten its slope.
            is_straight = surface.is_affine or 0 < bend.most < HARMFUL
            surface.stretch(natural, probes.natural_reach(centre, STRETCH) if is_straight else natural)
            return False
        if (factor := bend.reach_factor(needed, surface.tail(stage))) < 1:
            surface.note_halving(bend.size)
        surface.rescale(stage.changes, scales, factor, np.minimum(natural, probes.local_reach(centre)))
        return factor < 1 and (bend.size > HARMFUL or surface.halvings > 0)

    def _error(self, step: float, standard_error: float, bend: float) -> float:
        """The noise, and the steps to come."""
        noise = STANDARD_ERRORS * standard_error
        rate = min(step / (norm(self.answer.x - self.before) or 1e-300), CONTRACTION)
        return noise + max(bend / HARMFUL * step, (step - 2 * noise) * rate / (1 - rate))


def _mean_size(vector: Array) -> float:
    return norm(vector) / len(vector) ** 0.5
