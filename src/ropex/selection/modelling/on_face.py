"""Newton's method in the reduced space: the outer level on the inner solutions, where H is not affine."""

import contextlib
import dataclasses

import numpy as np

from ropex.polyhedral.level import Level
from ropex.polyhedral.region import Region
from ropex.polyhedral.solve import NoSolution
from ropex.polyhedral.stage import Stage, Unsolved
from ropex.polyhedral.tangent_cones import with_interior
from ropex.runtime.arrays import Array, norm
from ropex.selection.modelling import ellipsoid
from ropex.selection.modelling.fit import Modeller
from ropex.selection.modelling.jumps import Jumps, jump_between
from ropex.selection.modelling.newton import Model, descend, with_pull
from ropex.selection.modelling.probe_region import NoModel, ProbeRegion
from ropex.selection.oracle import Function

# A continuous operator changes far less over the first of these reaches than over the second. A logarithm does not.
NEAR, FAR = 1e-12, 1e-3
# In more dimensions a model takes seconds to fail on a jump, so that is looked for first.
QUICK_FIT = 500
# A pull of this share of H moves the answer by enough digits to give a direction.
WEAK_PULL = 1e-11
LEAST_SIZE = 1e-3  # of its unit, by which a variable at zero is pulled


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
        self._modeller, self._budget, self.by_ellipsoids = Modeller(self), budget, False
        self._last: tuple[Model, Stage] | None = None

    def __call__(self, v: Array) -> Array:
        return np.asarray(self._back @ self._function(self.face.point(v)))

    def solve(self) -> tuple[Array, Stage | None]:
        """The answer, and the last model's solutions in the face's variables. A second call goes on from there."""
        polyhedron, v = self.face.polyhedron, self.face.inside
        assert v is not None
        if not self.face.basis.nnz:
            return self.face.point(v), None
        probe_region, region = ProbeRegion(polyhedron, v), Region.plain(polyhedron)
        if not len(probe_region.coordinates):
            return self.face.point(v), None
        if len(probe_region.coordinates) > QUICK_FIT and self._jumps(probe_region):
            raise Jumps("it jumps. Stated with ropex.L1, its kinks could be solved exactly")
        # Near the boundary an operator such as the entropy's is all but singular.
        if probe_region.on_boundary and not self._is_tame(probe_region):
            v = probe_region.deep_base(probe_region.first_units())

        def solve(level: Level, at: Array) -> Stage:
            return Stage.solve(region.around(at), level, warm=True)

        stage = None
        try:
            model, stage, v = descend(self, self._model, solve, self._goal, v)
            self._last = model, stage
        except (NoModel, Unsolved):
            if ellipsoid.cost(len(probe_region.coordinates)) > self._budget:
                raise
            v, self.by_ellipsoids = ellipsoid.solve_by_ellipsoids(self._function, probe_region, self.face), True
        self.face = dataclasses.replace(self.face, inside=v)
        return self.face.point(v), stage

    def flattest(self) -> Array | None:
        """By inverse iteration: a weak pull towards a random point moves the answer most where H changes least."""
        if self._last is None or self.by_ellipsoids:
            return None
        model, stage = self._last
        v, sizes = stage.x, np.abs(stage.x) + LEAST_SIZE * model.units
        terms = np.abs(self._function(x := self.face.point(v))) @ np.abs(x) + (model.level(2 * v) - model.level(v)) @ v
        goal = v + sizes * np.random.default_rng(0).standard_normal(len(v))
        with contextlib.suppress(NoSolution, Unsolved):
            pulled = with_pull(model.level, goal, WEAK_PULL * (abs(terms) or 1.0) / sizes**2)
            return np.asarray(self.face.basis @ (Stage.solve(stage.region.around(v), pulled, warm=True).x - v))
        return None

    def _goal(self, stage: Stage, v: Array, model: Model) -> Array:
        return stage.nearest(v, model.units)

    def _jumps(self, probe_region: ProbeRegion) -> bool:
        units = probe_region.first_units()
        base, step = (
            probe_region.deep_base(units),
            probe_region.basis @ (units * np.random.default_rng(0).standard_normal(len(units))),
        )
        step *= probe_region.limits(base, step[:, None])[0]
        return jump_between(self, base - step, base + step) > 0

    def _is_tame(self, probe_region: ProbeRegion) -> bool:
        """Whether the operator is finite and continuous at a point of the boundary, which a logarithm is not."""
        at, near, far = (self(probe_region.near_base(probe_region.first_units(), reach)) for reach in (0.0, NEAR, FAR))
        return bool(np.isfinite(at).all()) and norm(near - at) <= FAR * norm(far - at)

    def _model(self, v: Array) -> Model:
        return self._modeller.fit(ProbeRegion(self.face.polyhedron, v))
