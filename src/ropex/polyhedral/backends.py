"""The simplex method of HiGHS and the interior-point method of Clarabel, for first guesses. Neither is trusted."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ropex.polyhedral import conic
from ropex.polyhedral.equilibration import LEAST_HINT
from ropex.polyhedral.system import Point, System, largest
from ropex.runtime import clock
from ropex.runtime.arrays import Array
from ropex.runtime.background import abandonable, in_process

SIMPLEX_ACCURACY = 1e-9
# An interior-point method centres itself between its limits, so those this many lengths away are left out.
FAR = 1e7
# Asking costs a call of Python in every pivot, which only programs that may run for seconds repay.
INTERRUPTIBLE_ENTRIES = 10_000
# Clarabel holds Python's lock while it orders its matrix, which beyond so many entries may take a second.
OWN_PROCESS_ENTRIES = 200_000


class Simplex:
    """A linear program over a polyhedron in HiGHS. Each cost starts from the basis of the one before."""

    def __init__(self, system: System) -> None:
        self._highs = highs = highspy.Highs()
        self._size = system.size
        options: dict[str, Any] = {"output_flag": False, "small_matrix_value": 1e-12}
        options |= {"primal_feasibility_tolerance": SIMPLEX_ACCURACY, "dual_feasibility_tolerance": SIMPLEX_ACCURACY}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        count, columns = system.row_count, system.columns
        highs.passModel(
            *(system.size, count, columns.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0),
            *(np.zeros(system.size), *system.bounds, system.lower[:count], system.upper[:count]),
            *(columns.indptr, columns.indices, columns.data, np.zeros(system.size, np.int32)),
        )
        self._interruptible = columns.nnz > INTERRUPTIBLE_ENTRIES
        self._work = float(columns.nnz) ** 2

    def minimise(self, cost: Array) -> Point | None:
        """None if HiGHS finds no optimum."""
        unit = _typical_size(cost)
        self._highs.changeColsCost(self._size, np.arange(self._size, dtype=np.int32), cost / unit)
        with clock.in_library() as must_stop:
            if self._interruptible:
                self._highs.cbSimplexInterrupt.clear()
                self._highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(must_stop()))
            abandonable(self._highs.run, self._work)
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = self._highs.getSolution()
        return Point(np.array(found.col_value), -unit * np.concatenate([found.row_dual, found.col_dual]))

    def sides(self) -> Array:
        """Those of the last basis. Other constraints may be at a limit too, but would leave the multipliers open."""
        basis, kinds = self._highs.getBasis(), highspy.HighsBasisStatus
        codes = np.array([status.value for status in (*basis.row_status, *basis.col_status)])
        return (codes == kinds.kUpper.value) * 1.0 - (codes == kinds.kLower.value)


def _typical_size(values: Array) -> float:
    """The median, since a few huge costs must not push the others below a library's tolerance."""
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0


def by_simplex(system: System) -> Point | None:
    return Simplex(system).minimise(system.offset)


class InteriorPoint:
    """A symmetric system in Clarabel, for any offset. Its answer is thought to lie within `length` of the origin."""

    def __init__(self, system: System, length: float = 0.0) -> None:
        lower, upper = system.lower, system.upper
        nearest = largest(np.clip(0.0, lower, upper))  # Below the hint it is a zero that a conversion has rounded.
        self._size, self._length = system.size, length or (nearest if nearest > LEAST_HINT else 1.0)
        equal, far = lower == upper, FAR * self._length
        self._parts = equal, above, below = equal, ~equal & (upper < far), ~equal & (lower > -far)
        # Each soft row gets a variable: how far it gives way, scaled so that its cost is half its square.
        soft = np.flatnonzero(system.softness)
        entries = -np.sqrt(system.softness[soft]), (soft, np.arange(len(soft)))
        rows = sparse.vstack([system.rows, sparse.eye_array(system.size, format="csr")])
        rows = sparse.hstack([rows, sparse.csr_array(entries, (len(lower), len(soft)))], format="csr")
        self._rows = sparse.vstack([rows[equal], rows[above], -rows[below]], format="csr").tocsc()
        self._limits = np.concatenate([upper[equal], upper[above], -lower[below]])
        self._quadratic = sparse.triu(sparse.block_diag([system.matrix, sparse.eye_array(len(soft))]), format="csc")
        self._curvature = self._length * self._quadratic.diagonal()

    def minimise(self, offset: Array) -> Point | None:
        """None if Clarabel finds the system infeasible or unbounded."""
        linear = np.concatenate([offset, np.zeros(len(self._curvature) - self._size)])
        unit = _typical_size(np.abs(linear) + self._curvature)
        counts = np.cumsum([part.sum() for part in self._parts])
        program = self._quadratic / unit, linear / unit, self._rows, self._limits, int(counts[0])
        with clock.in_library() as must_stop:
            if self._rows.nnz + self._quadratic.nnz > OWN_PROCESS_ENTRIES:
                found = in_process(conic.__file__, program)
            else:
                found = abandonable(lambda: conic.minimise(*program, must_stop), float(sum(self._rows.shape)) ** 3)
        if found is None:
            return None
        x, y = np.array(found[0])[: self._size], np.zeros(len(self._parts[0]))
        duals = np.split(unit * np.array(found[1]), counts[:2])
        for part, sign, values in zip(self._parts, (1, 1, -1), duals, strict=True):
            y[part] += sign * values
        return Point(x, y) if np.isfinite(x).all() and np.isfinite(y).all() else None
