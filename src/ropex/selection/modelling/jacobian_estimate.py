"""A finite-difference Jacobian along a set of directions, and the affine model that it makes."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ropex.polyhedral.level import Errors, Level, thresholded
from ropex.polyhedral.residuals import MEASURED_SHARE
from ropex.polyhedral.system import largest
from ropex.runtime.arrays import Array, norm
from ropex.selection.modelling.differences import ABOVE_NOISE, Differences
from ropex.selection.modelling.probe_region import ProbeRegion
from ropex.selection.modelling.spectrum import WITHIN_NOISE, Spectrum

# On a curved function the slopes may miss this share of a change within their probes.
MISFIT = 0.01


@dataclass(frozen=True)
class JacobianEstimate:
    """The probes went along the columns of `turn`, in the region's coordinates counted in `units`."""

    region: ProbeRegion
    value: Array  # at the region's x
    units: Array
    found: Differences
    turn: Array | None = None  # None for the axes

    def along(self, step: Array) -> Array:
        """A step of x, as so much of each direction."""
        scaled = step[self.region.coordinates] / self.units
        return scaled if self.turn is None else scaled @ self.turn

    @cached_property
    def matrix(self) -> Array:
        """The Jacobian between the directions."""
        return self.found.steps.T @ self.found.slopes

    @cached_property
    def errors(self) -> Array:
        """A sample of what its entries are off by."""
        return self.found.steps.T @ self.found.bends

    @cached_property
    def noise(self) -> Array:
        """A bound on their rounding."""
        return np.abs(self.found.steps.T) @ self.found.noise

    def terms(self, spectrum: Spectrum) -> Array:
        """The size of what each entry of the value sums at x, by the slopes that are real."""
        slopes = self.found.slopes - self.found.slopes @ spectrum.null @ spectrum.null.T
        place = self.region.x[self.region.coordinates] / self.units
        return np.asarray(np.abs(slopes if self.turn is None else slopes @ self.turn.T) @ np.abs(place))

    def predicts(self, point: Array, value: Array, curved: bool) -> bool:
        """Whether the function's value at another point is what the probes led one to expect."""
        found, along = self.found, self.along(point - self.region.x)
        missed = np.abs(found.steps.T @ (value - self.value - found.slopes @ along))
        allowed = ABOVE_NOISE * (self.noise @ np.abs(along) + (self.noise * found.lengths).min(axis=1))
        if curved:  # The bends bound the term of second order.
            allowed += MISFIT * np.abs(self.matrix) @ np.abs(along)
            allowed += (np.sqrt(np.abs(self.errors) / found.lengths) @ np.abs(along)) ** 2
        return bool((missed <= allowed).all())

    def level(self, spectrum: Spectrum, value_error: Array, precision: float, axes: "JacobianEstimate") -> Level:
        """The model that has the function's value at x. `value_error` is the rounding of that value.

        Turned probes spread their errors over all entries. The zeros that the `axes` have shown are put back, since
        equilibration would take such errors for couplings.
        """
        x, size = self.region.x, len(self.units)
        if self.turn is None and len(spectrum.factor) + spectrum.null.shape[1] == size:
            entries = thresholded(self.matrix, np.abs(self.errors) + self.noise)
            matrix = self._between_variables((entries + entries.T) / 2 if spectrum.skew is None else entries)
            return dataclasses.replace(
                Level.affine(matrix, self.value - matrix @ x), value_error=MEASURED_SHARE * value_error
            )
        turn = np.eye(size) if self.turn is None else self.turn
        steepest = np.linalg.norm(spectrum.factor, axis=1).max(initial=0.0)
        errors = Errors(self.region.spread(self.units), np.maximum(spectrum.factor_errors, precision * steepest))
        errors_of_axes = np.abs(axes.errors) + axes.noise
        felt = (axes.matrix.diagonal() != 0) | thresholded(
            axes.matrix + axes.matrix.T, ABOVE_NOISE * (errors_of_axes + errors_of_axes.T)
        ).any(axis=1)
        rows = thresholded(spectrum.factor @ turn.T, errors.of_factor[:, None]) * felt / self.units
        factor = sparse.csr_array(rows) @ self._places
        if spectrum.skew is None and (squares := self._as_squares(spectrum, factor, errors, value_error)) is not None:
            return squares
        rotation, of_matrix = np.zeros((size, size)), precision * largest(self.matrix)
        if spectrum.skew is not None:
            rotation = thresholded(axes.matrix - axes.matrix.T, WITHIN_NOISE * (errors_of_axes + errors_of_axes.T)) / 2
            # The bends overstate the error of central differences, which is then their rounding.
            of_matrix = max(of_matrix, largest(axes.noise * (rotation != 0)))
            # The turned probes give a rotation with the null space of the factor, which matters if they are as exact.
            turned = turn @ spectrum.skew @ turn.T
            if (difference := largest(turned - rotation)) <= ABOVE_NOISE * of_matrix:
                rotation, of_matrix = (turned - turned.T) / 2 * (rotation != 0), max(of_matrix, difference)
        skew = self._between_variables(rotation)
        target, errors = factor @ x, dataclasses.replace(errors, of_matrix=of_matrix)
        return Level(skew, self.value - skew @ x, factor, target, target, MEASURED_SHARE * value_error, errors)

    def _as_squares(self, spectrum: Spectrum, factor: Any, errors: Errors, value_error: Array) -> Level | None:
        """Least squares alone, if what the value has in the flat directions is rounding. That is never unbounded."""
        steps, x = self.found.steps, self.region.x
        pull = steps.T @ self.value
        residual = spectrum.solver @ pull
        explained = np.linalg.norm(steps @ spectrum.null * value_error[:, None], axis=0) + norm(
            errors.of_factor * residual
        )
        if (np.abs(spectrum.null.T @ pull) > ABOVE_NOISE * explained).any():
            return None
        # Rounding inside the function mostly lies in its range, where it does far less than this bound allows.
        bound = np.sqrt((spectrum.solver @ steps.T) ** 2 @ value_error**2)
        of_target = np.minimum(bound, errors.of_factor * (norm(x / errors.units) + 1))
        target = factor @ x - residual
        return Level.squares(factor, target, target, dataclasses.replace(errors, of_target=MEASURED_SHARE * of_target))

    @cached_property
    def _places(self) -> Any:
        return sparse.eye_array(len(self.region.x), format="csr")[self.region.coordinates]

    def _between_variables(self, matrix: Array) -> Any:
        entries = sparse.csr_array(matrix / np.outer(self.units, self.units))
        return sparse.csr_array(self._places.T @ entries @ self._places)
