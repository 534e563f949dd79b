"""Compiled samplers: random scenarios, random link costs, and a wrapper whose draws cannot be replayed."""

import numpy as np

import ropex
from ropex.native.arithmetic import Values, add_multiple
from ropex.native.kernel import Call, Kernel
from ropex.native.random import normal_pair, uniform
from ropex.native.workspace import Workspace
from ropex.problems.collections.streams import Sampler
from ropex.runtime.arrays import Array


@Kernel
def _one_scenario(x: Values, out: Values, columns: Values, stream: Values) -> None:
    """Each scenario has a row for each column of its matrix, and then one for its offset."""
    size = len(x)
    first = (size + 1) * int(uniform(stream) * (len(columns) // (size + 1)))
    for i in range(size):
        out[i] = columns[first + size, i]
    for j in range(size):
        add_multiple(out, x[j], columns[first + j])


class Scenarios(Sampler):
    """x ↦ matrix x + offset, for one of several equally likely pairs. `mean` is their mean, without its rounding."""

    def __init__(self, matrices: Array, offsets: Array, mean: ropex.Operator) -> None:
        super().__init__(mean)
        pairs = zip(matrices, offsets, strict=True)
        self._columns = np.ascontiguousarray(np.concatenate([np.c_[matrix, offset].T for matrix, offset in pairs]))

    @classmethod
    def around(cls, matrix: Array, offset: Array, shocks: Array, shifts: Array) -> "Scenarios":
        """Each shock to the matrix and shift of the offset comes with both signs."""
        return cls(matrix + np.r_[shocks, -shocks], offset + np.r_[shifts, -shifts], ropex.Affine(matrix, offset))

    def bind(self, workspace: Workspace) -> Call:
        return _one_scenario.bind("float64", self._columns, workspace.stream)


@Kernel
def _route_costs(x: Values, out: Values, links: Values, deviation: float, stream: Values) -> None:
    """Each link has a row: the routes that use it, its time when empty, and its capacity."""
    size = len(x)
    for i in range(size):
        out[i] = 0.0
    for j in range(len(links)):
        load = 0.0
        for i in range(size):
            load += links[j, i] * x[i] / links[j, size + 1]
        time = links[j, size] * (1 + 0.15 * load**4) * (1 + deviation * normal_pair(stream)[0])
        add_multiple(out, time, links[j, :size])


class RouteCosts(ropex.Operator):
    """Sums of the Bureau of Public Roads' quartic link times, each off by a normal share with this deviation."""

    def __init__(self, uses: Array, times: Array, capacities: Array, deviation: float) -> None:
        self._arguments, self._deviation = (uses, times, capacities), deviation
        self.size, self.noisy = uses.shape[1], deviation > 0

    def bind(self, workspace: Workspace) -> Call:
        links = np.ascontiguousarray(np.column_stack(self._arguments))
        return _route_costs.bind("float64", links, self._deviation, workspace.stream)

    @property
    def expected(self) -> ropex.Operator:
        return RouteCosts(*self._arguments, 0.0) if self.noisy else self


class BlackBox(Sampler):
    """A sampler with a random state of its own, as a simulator has."""

    def __init__(self, sampler: ropex.Operator, level: int) -> None:
        assert sampler.expected is not None
        super().__init__(sampler.expected, sampler.size)
        self._sampler, self._level = sampler, level

    def bind(self, workspace: Workspace) -> Call:
        return self._sampler.bind(Workspace(workspace.seed + 2**32 * (1 + self._level), workspace.replications))


def without_replay(problem: ropex.Problem) -> ropex.Problem:
    levels = enumerate((problem.inner, problem.outer))
    return problem.with_operators(*(BlackBox(one, level) if one.noisy else one for level, one in levels))
