"""Which face holds x*. Tikhonov's path lists candidates, and their tests choose among them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ropex.methods.adaptive.models.faces import Face, Guess
from ropex.methods.adaptive.models.model import Model, monotone, noise_edge
from ropex.methods.adaptive.models.regression import total
from ropex.methods.adaptive.models.scores import CERTAIN, SIGNIFICANT
from ropex.polyhedral.dense import guess_active_set
from ropex.runtime.arrays import Array, Index, norm

# η falls from where both levels weigh the same to where ηH is this share of F's noise, in so many steps.
BELOW_NOISE, PATH_STEPS = 0.5, 8
LAST_ETA = 1e-7, 1e-2  # its limits, beside the first
# Beside ηH: the gap at which the interior-point method stops, and the slope that keeps its answer finite.
GAP, LEAST_SLOPE = 1e-7, 1e-6
# So many faces are flattened, and so many have their doubtful constraints flipped.
FLATTENED, FLIPPED = 3, 2
DOUBTFUL = 2.0  # standard errors
# Two faces give the same answer within this many standard errors of the difference.
SAME = 2.5
EXACT = 1e-6  # a standard error that is this share of another is rounding


class Choice(NamedTuple):
    face: Face
    errors: Array  # copies of the answer's error, in y
    active: Index  # on the face with this answer that did best in the tests of both levels
    score: float  # its worst test
    is_refuted: bool  # whether F rules out every face
    to_rival: float  # the distance in x to an answer that H prefers, and that F does not certainly rule out


def choose_face(model: Model, last: Index | None) -> Choice:
    """Of the faces that pass all tests, and that H does not rank below another, the one with the least standard error.

    Constraints that are active by coincidence make an answer more precise, but may fail the outer test. So a face
    that gives the same answer within the noise need only pass the inner one. `last` was active in the stage before.
    """
    faces = (candidates := _Candidates(model)).faces(last)
    least = min(face.inner_score for face in faces)
    plausible, passed = ([face for face in faces if face.inner_score <= max(z, least)] for z in (CERTAIN, SIGNIFICANT))
    best = [face for face in plausible if not any(other.is_preferred_to(face) for other in passed)] or passed
    tested = min(best, key=lambda face: (np.clip(face.score, SIGNIFICANT, 2 * CERTAIN), face.standard_error))
    best = [tested, *(face for face in best if face in passed)]
    same = (face for face in best if norm(face.y - tested.y) <= SAME * total(face.errors - tested.errors))
    chosen = min(same, key=lambda face: face.standard_error)
    errors = (chosen.errors + tested.errors) / 2
    # A vertex has no standard error. If some of its bounds may as well be inactive, the face without them has.
    loose = candidates.face(replace(tested.guess, active=tested.active & ~tested.undecided))
    if tested.standard_error <= EXACT * loose.standard_error and loose.inner_score <= SIGNIFICANT:
        errors = loose.errors
    # A test may have failed by chance, and F then only seems to keep H from a better answer.
    rivals = (face for face in plausible if face.score <= CERTAIN and face.is_preferred_to(tested))
    to_rival = max((norm(model.frame.basis @ (face.y - chosen.y)) for face in rivals), default=0.0)
    return Choice(chosen, errors, tested.active, tested.score, least > CERTAIN, to_rival)


def proximal_step(model: Model, damping: float = 0.0) -> Array:
    """On F alone, as Levenberg and Marquardt's. It is damped at least by the noise in F's slope."""
    inner, frame = model.inner, model.frame
    damping += noise_edge(inner.slope_errors) + LEAST_SLOPE * model.sizes[0]
    matrix = monotone(inner.slope) + damping * np.eye(len(inner.value))
    return guess_active_set(matrix, inner.value, frame.rows, frame.slacks, GAP * damping)[0].x


class _Candidates:
    def __init__(self, model: Model) -> None:
        self._model, self._faces = model, dict[bytes, Face]()
        self._outer_size = model.sizes[1] or 1.0
        first = model.sizes[0] / self._outer_size or model.precision**2
        last = BELOW_NOISE * total(model.inner.value_errors) / self._outer_size
        self._etas = np.geomspace(first, np.clip(last, *np.multiply(LAST_ETA, first)), PATH_STEPS)

    def faces(self, last: Index | None) -> list[Face]:
        inner = self._model.inner
        if not len(self._model.frame.rows):
            return [self.face(Guess(np.zeros(0, bool), 0 * inner.value, np.zeros(0)))]
        self._follow(inner.slope, inner.value, self._etas)
        if last is not None:
            self.face(Guess(last, 0 * inner.value, np.zeros(len(last))))
        # At a small η noise decides which bounds H holds. So F is flattened on the face that F alone holds.
        ranked = sorted(self._faces.values(), key=lambda face: max(face.inner_score, SIGNIFICANT))
        held = {face.held.tobytes(): replace(face.guess, active=face.held) for face in ranked}
        for guess in list(held.values())[:FLATTENED]:
            self._follow(*self.face(guess).flattened(), self._etas[-1] * np.array([10.0, 1.0]))
        for face in sorted(self._faces.values(), key=lambda face: max(face.score, SIGNIFICANT))[:FLIPPED]:
            doubtful = face.violations > -DOUBTFUL
            for active in (face.active | doubtful, face.active & ~doubtful):
                self.face(replace(face.guess, active=active))
        return list(self._faces.values())

    def face(self, guess: Guess) -> Face:
        if (key := guess.active.tobytes()) not in self._faces:
            self._faces[key] = Face(self._model, guess)
        return self._faces[key]

    def _follow(self, slope: Array, value: Array, etas: Array) -> None:
        """Add the faces of x(η), for an F with this slope and value."""
        outer, frame, slope = self._model.outer, self._model.frame, monotone(slope)
        outer_slope = outer.slope + LEAST_SLOPE * self._outer_size * np.eye(len(value))
        for eta in etas:
            matrix, offset, gap = slope + eta * outer_slope, value + eta * outer.value, GAP * eta * self._outer_size
            point, active = guess_active_set(matrix, offset, frame.rows, frame.slacks, gap)
            self.face(Guess(active, point.x, point.dual))
