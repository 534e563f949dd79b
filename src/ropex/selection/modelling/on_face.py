"""The outer level on the inner solutions, for an operator that is not affine."""

import dataclasses

import numpy as np

from ropex.polyhedral.interior import with_interior
from ropex.polyhedral.level import Level
from ropex.polyhedral.region import Region
from ropex.polyhedral.stage import Stage, Unsolved
from ropex.runtime.arrays import Array, norm
from ropex.selection.modelling import cuts
from ropex.selection.modelling.fit import Modeller
from ropex.selection.modelling.jumps import Jumps, jump_between
from ropex.selection.modelling.newton import Model, descend
from ropex.selection.modelling.probes import Function
from ropex.selection.modelling.room import NoModel, Room

# A continuous operator changes far less over the first of these reaches than over the second. A logarithm does not.
NEAR, FAR = 1e-12, 1e-3
# In more dimensions a model takes seconds to fail on a jump, so that is looked for first.
QUICK_FIT = 500


class OnFace:
    """An operator as a function of a face's own variables, without those that the face holds at a limit."""

    def __init__(self, function: Function, face: Region, budget: int) -> None:
        assert face.inside is not None
        opened = with_interior(face.polyhedron, face.inside)
        if opened is None:
            raise NoModel("no interior point of the inner solutions was found")
        inside = np.clip(face.inside, *opened[0].bounds)
        self.face = face.with_polyhedron(opened[0], inside).reduced()
        self._function, self._back = function, self.face.basis.T.tocsr()
        self._modeller, self._budget, self.by_cuts = Modeller(self), budget, False

    def __call__(self, v: Array) -> Array:
        return np.asarray(self._back @ self._function(self.face.point(v)))

    def solve(self, confirming: bool = False) -> tuple[Array, Stage | None]:
        """The answer, and the last model's solutions in the face's variables. A second call goes on from there.

        If `confirming`, the face's known point is an earlier answer.
        """
        polyhedron, v = self.face.polyhedron, self.face.inside
        assert v is not None
        if not self.face.basis.nnz:
            return self.face.point(v), None
        room, region = Room(polyhedron, v), Region.plain(polyhedron)
        if not len(room.coordinates):
            return self.face.point(v), None
        if len(room.coordinates) > QUICK_FIT and self._jumps(room):
            raise Jumps("it jumps. Stated with ropex.L1, its kinks could be solved exactly")
        # Near the boundary an operator such as the entropy's is all but singular.
        if room.on_boundary and not self._is_tame(room):
            v = room.deep_base(room.first_units())

        def solve(level: Level, at: Array) -> Stage:
            return Stage.solve(region.around(at), level, warm=True)

        stage = None
        try:
            _, stage, v = descend(self, self._model, solve, self._goal, v)
        except (NoModel, Unsolved):
            if cuts.cost(len(room.coordinates)) > self._budget:
                raise
            v, self.by_cuts = cuts.solve_by_cuts(self, room, self.face, confirming), True
        self.face = dataclasses.replace(self.face, inside=v)
        return self.face.point(v), stage

    def _goal(self, stage: Stage, v: Array, model: Model) -> Array:
        return stage.nearest(v, model.units)

    def _jumps(self, room: Room) -> bool:
        units = room.first_units()
        base, step = room.deep_base(units), room.basis @ (units * np.random.default_rng(0).standard_normal(len(units)))
        step *= room.limits(base, step[:, None])[0]
        return jump_between(self, base - step, base + step) > 0

    def _is_tame(self, room: Room) -> bool:
        """Whether the operator is finite and continuous at a point of the boundary, which a logarithm is not."""
        at, near, far = (self(room.near_base(room.first_units(), reach)) for reach in (0.0, NEAR, FAR))
        return bool(np.isfinite(at).all()) and norm(near - at) <= FAR * norm(far - at)

    def _model(self, v: Array) -> Model:
        return self._modeller.fit(Room(self.face.polyhedron, v))
