"""An affine model of a function by finite differences, in units and directions of its own.

Probes along the axes give each variable its unit. Probes along the singular vectors of what they found then tell faint
slopes from none, which the axes cannot, since there every probe also carries the rounding of the steep directions.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ropex.polyhedral.equilibration import symmetric_ruiz
from ropex.polyhedral.level import Level, decompose
from ropex.polyhedral.system import largest
from ropex.runtime import clock
from ropex.runtime.arrays import Array, Index, norm
from ropex.runtime.precision import EPS, FLAT_ROUNDINGS
from ropex.selection.modelling.diagonal import PROBES, Diagonal, as_diagonal
from ropex.selection.modelling.differences import (
    ABOVE_NOISE,
    AFTER_OVERFLOW,
    KINK,
    NOISE_REACH,
    STRAIGHT,
    Prober,
    measure_noise,
)
from ropex.selection.modelling.jacobian_estimate import JacobianEstimate
from ropex.selection.modelling.probe_region import NoModel, ProbeRegion
from ropex.selection.modelling.spectrum import Spectrum, analyse
from ropex.selection.oracle import Function

UNIT_PASSES, TURNS = 8, 4
# Units that are off by this factor cost as many digits, which is worth another pass.
UNIT_SLACK = 30.0
# A unit may be this many times what its straight probe stands for.
MOST_OVERREACH = 1e3
# Up to this condition number a Jacobian of full rank is taken as it was measured.
WELL_CONDITIONED = 1e5
# A probe that had to be shortened to this share of its unit has met a kink, and not a curve.
SHORTEST_PROBE = 1e-10
# The first probes of a curved function in single precision, whose rounding would drown those of `STRAIGHT`.
SINGLE_PROBE = 0.01
# A line along which the function does not respond at all grows by this factor.
NOISE_GROWTH = 1e4
# A limit that cuts a probe to this share leaves it too few digits.
CRAMPED = 0.01


@dataclass(frozen=True)
class AffineModel:
    """A model that has the function's value at `x`."""

    level: Level
    x: Array
    units: Array
    jacobian: JacobianEstimate | Diagonal
    curved: bool = False
    one_sided: bool = False  # whether the probes lay to one side of x, as they must on the boundary
    ill_posed: bool = False

    def extent(self, step: Array) -> float:
        """How many probes long a step is. An affine model reaches anywhere."""
        return (
            largest(self.jacobian.along(step) / self.jacobian.found.lengths)
            if self.curved and isinstance(self.jacobian, JacobianEstimate)
            else 0.0
        )

    def predicts(self, point: Array, value: Array) -> bool:
        if not np.isfinite(value).all():
            return False
        if isinstance(self.jacobian, Diagonal):
            return self.jacobian.predicts(point, value)
        return self.jacobian.predicts(point, value, self.curved)


@dataclass
class Modeller:
    """Fits one function again and again. Each fit draws new probes, so two that agree are evidence."""

    function: Function
    # F's flat directions are the inner solutions, and must be certain. H's slopes only say how far there is to go.
    needs_rank: bool = True
    of_data: float = EPS  # the precision of the table or the matrix behind it
    curved: bool = False
    precision: float = EPS
    _units: Array | None = None
    _was_cramped: bool = False
    _moving: Index | None = None  # the entries of the function that have been seen to vary
    _random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def fit(self, region: ProbeRegion) -> AffineModel:
        """Raises `NoModel`.

        A limit that x has all but reached cramps the probes of a curved function, so they are made farther inside. If
        no model holds there, the function may be as singular at that limit as a logarithm is, and they stay close.
        """
        self._was_cramped = False
        try:
            return self._fit(region, avoids_limits=True)
        except NoModel:
            if not self._was_cramped:
                raise
        return self._fit(region, avoids_limits=False)

    def _base(self, region: ProbeRegion, units: Array, avoids_limits: bool) -> Array:
        """Long probes give an affine function's slopes to the last digit. A curved one needs short ones, close by."""
        if not self.curved:
            return region.deep_base(units)
        base, lengths = region.near_base(units, self._first_length), self._first_length * units
        if avoids_limits and region.limits(base, region.basis.toarray() * lengths).min() < CRAMPED:
            self._was_cramped = True
            return region.deep_base(lengths)
        return base

    def _fit(self, region: ProbeRegion, avoids_limits: bool) -> AffineModel:
        x, value = region.x, self.function(region.x)
        if not np.isfinite(value).all():
            raise NoModel("it is not finite at the answer")
        units = (
            region.first_units() if self._units is None else np.minimum(self._units, region.widths)[region.coordinates]
        )
        if self._moving is None and (simple := self._fit_diagonal(region, units, value)) is not None:
            return simple
        prober, axes, noise = self._probe_axes(region, units, value, avoids_limits)
        first = self._analyse(axes.matrix, axes.errors)
        jacobian, spectrum = self._resolve(prober, axes, first)
        if not jacobian.predicts(prober.base, prober.value, self.curved):
            raise NoModel(KINK)
        value_error = noise + max(self.precision, self.of_data) * (np.abs(value) + jacobian.terms(spectrum))
        level, one_sided = jacobian.level(spectrum, value_error, self.precision, axes), bool((prober.base != x).any())
        # One more slope would be lost in the noise of the best probes, if they went on falling as the last few do.
        ill_posed = spectrum.null.size > 0 and first.fall * spectrum.margin <= ABOVE_NOISE
        return AffineModel(level, x, region.spread(jacobian.units), jacobian, self.curved, one_sided, ill_posed)

    def _analyse(self, matrix: Array, errors: Array) -> Spectrum:
        """A loss has the squares of its data's singular values as its slopes."""
        return analyse(matrix, errors, flat=(FLAT_ROUNDINGS * self.of_data) ** 2)

    def _fit_diagonal(self, region: ProbeRegion, units: Array, value: Array) -> AffineModel | None:
        base, draws = region.deep_base(units), self._random.standard_normal((len(units), PROBES))
        found = as_diagonal(self.function, region, base, region.basis @ (units[:, None] * draws), value)
        if found is None:
            return None
        return AffineModel(
            found.level, region.x, found.units(region.spread(units)), found, one_sided=bool((base != region.x).any())
        )

    def _probe_axes(
        self, region: ProbeRegion, units: Array, value: Array, avoids_limits: bool
    ) -> tuple[Prober, JacobianEstimate, Array]:
        """Again and again, until the units and the verdict on curvature stay. Also the noise at x."""
        for _ in range(UNIT_PASSES):
            was_curved, noise = self.curved, self._noise(region, units, value)
            base = self._base(region, units, avoids_limits)
            prober = Prober(self.function, region, base, noise, self.precision)
            if not np.isfinite(prober.value).all():
                self.curved, units = True, AFTER_OVERFLOW * units
                continue
            found = prober.differences(
                region.basis.toarray() * units, self._lengths(units), base[region.coordinates] / units
            )
            axes = JacobianEstimate(region, value, units, found)
            self.curved |= found.shortened or not axes.predicts(base, prober.value, self.curved)
            self._moving = np.abs(found.slopes).max(axis=1) > ABOVE_NOISE * found.noise.max(axis=1)
            units = self._better_units(axes, noise)
            self._units = region.spread(units)
            if self.curved == was_curved and largest(np.log(units / axes.units)) <= np.log(UNIT_SLACK):
                return prober, axes, noise
        raise NoModel("its slope changes with the length of every probe")

    @property
    def _first_length(self) -> float:
        return 1.0 if not self.curved else STRAIGHT if self.precision == EPS else SINGLE_PROBE

    def _lengths(self, units: Array) -> Array:
        return self._first_length * self._random.uniform(0.5, 1.0, len(units))

    def _noise(self, region: ProbeRegion, units: Array, value: Array) -> Array:
        """At x's own size, or at the least size at which the function responds at all."""
        step = region.basis @ (units * self._random.uniform(0.5, 1.0, len(units))) * STRAIGHT
        inward = region.near_base(units, STRAIGHT) - region.x
        if inward.any():
            step = inward + step * region.limits(region.x + inward, step[:, None])[0]
        step = step * region.limits(region.x, NOISE_REACH * step[:, None], both_ways=False)[0]
        size = largest(region.x[region.coordinates] / units)
        share = min(size, 1.0) if size and self._moving is not None else 1.0
        while True:
            noise, precision, changed = measure_noise(self.function, region.x, value, share * step)
            if share >= 1:
                self.precision = max(self.precision, precision)
            if share >= 1 or changed[self._moving].all():
                return noise
            share = min(1.0, share * NOISE_GROWTH)

    def _better_units(self, axes: JacobianEstimate, noise: Array) -> Array:
        """Those in which every variable has the same slope, and a step of 1 is as long as x or the way left to go."""
        region, steps = axes.region, axes.found.steps
        slopes = np.abs(axes.matrix) * (np.abs(axes.matrix) > ABOVE_NOISE * axes.noise)
        live = slopes.any(axis=0) | slopes.any(axis=1)
        # A probe that had to be shortened until it showed nothing had too long a unit.
        better = axes.units * np.where(
            live, 1.0, np.minimum(UNIT_SLACK * axes.found.lengths / self._first_length, 1.0) ** self.curved
        )
        if not live.any():
            return better
        weights = symmetric_ruiz(slopes / slopes.max())[live] * np.sqrt(slopes.max())
        place, pull = axes.along(region.x), steps.T @ axes.value
        needed = max(norm(place[live] * weights), largest(pull[live] / weights))
        # Units shrink only as far as probes had to be shortened, or as the function's own rounding shrinks with them.
        present = float(np.median(weights * np.minimum(axes.found.lengths[live] / STRAIGHT, 1.0) ** self.curved))
        quiet = present if self.curved else largest((np.abs(steps.T) @ noise)[live] / weights) / self.precision
        better[live] *= (max(needed, min(present, quiet)) if needed else present) / weights
        if self.curved:  # A variable whose own slope is lost in rounding would get a unit far beyond its bend.
            cut = axes.found.lengths < axes.found.first_lengths
            better[cut] = np.minimum(better, MOST_OVERREACH * axes.units * axes.found.lengths / self._first_length)[cut]
        return np.minimum(better, region.widths[region.coordinates])

    def _resolve(
        self, prober: Prober, jacobian: JacobianEstimate, spectrum: Spectrum
    ) -> tuple[JacobianEstimate, Spectrum]:
        """Turn the probes until each direction is clearly steep or clearly flat."""
        region, units = jacobian.region, jacobian.units
        for _ in range(TURNS + 1):
            clock.check()
            found, matrix, errors = jacobian.found, jacobian.matrix, jacobian.errors
            idle = ~(matrix.any(axis=0) | matrix.any(axis=1) | errors.any(axis=0))
            flat_ones_probed = jacobian.turn is not None or spectrum.null.shape[1] == idle.sum()
            aligned = flat_ones_probed and spectrum.condition <= WELL_CONDITIONED
            if aligned and spectrum.faintest <= ABOVE_NOISE * largest(jacobian.noise):
                # A slope that rounding might have made must come out the same a second time.
                again = prober.differences(found.steps, found.lengths * self._random.uniform(0.5, 1.0, len(units)))
                spectrum = self._analyse(matrix, errors + found.steps.T @ (found.slopes - again.slopes))
            if aligned and not (spectrum.in_doubt and (self.needs_rank or self.curved)):
                if spectrum.null.size and found.lengths.min() < SHORTEST_PROBE:
                    raise NoModel(KINK)
                return jacobian, spectrum
            turn = decompose(spectrum.root)[2].T
            turn = turn if jacobian.turn is None else jacobian.turn @ turn
            found = prober.differences(region.basis @ (units[:, None] * turn), self._lengths(units))
            jacobian = replace(jacobian, found=found, turn=turn)
            spectrum = self._analyse(jacobian.matrix, jacobian.errors)
        raise NoModel("it has a kink near the answer, or slopes that cannot be told from rounding")
