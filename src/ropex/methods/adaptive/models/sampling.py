"""A stage's samples of one operator: at the centre, and at probes that replay a draw of the centre."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ropex.methods.adaptive.blocks import ENDING, NOT_FINITE, ORIGIN
from ropex.native.arithmetic import Map, Values, assign
from ropex.native.kernel import Call, Kernel, inline
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array

# The samples fall into so many independent groups, whose scatter gives every standard error.
GROUPS = 32
# The kinds of sums: at the centre, at a probe, and at the centre with the draws that the probe replayed.
CENTRE, PROBE, REPLAYED = range(3)
LARGEST = 1e140


@dataclass
class Design:
    """The samples come in periods. One of each is at a probe and replays a neighbour's draw, or one is at the centre.

    The probes take turns. Each has two slots, which take turns too, so that noise can be told from lack of fit.
    """

    points: Array  # the probes, and then the centre
    at_centre: int  # of the samples of a period. This or the next is 1.
    at_probes: int
    count: int  # of samples in the stage
    sums: Array  # a row for each kind and slot, which ends with the number of its terms
    values: Array  # the latest at the centre, and the latest at a probe
    draws: Array  # the random state before the latest fresh draw, and a spare one

    @classmethod
    def of(cls, centre: Array, probes: Array, split: Sequence[int], count: int) -> "Design":
        sums, values = np.zeros((3 * 2 * len(probes), len(centre) + 1)), np.zeros((2, len(centre)))
        return cls(np.r_[probes, centre[None]], split[0], split[1], count, sums, values, np.zeros((4, 5), np.int64))

    def bind(self, operator: Call, workspace: Workspace) -> Call:
        """A map that takes the sample whose number is the first entry of its x."""
        state = workspace.stream.view(np.int64), workspace.generator_words
        parts = self.points, self.at_centre, self.at_probes, self.count, self.sums, self.values, self.draws
        return _sample.bind("float64", operator, *parts, *state)

    @property
    def overflows(self) -> tuple[bool, bool]:
        """At the centre and at the probes: whether a sample was not finite, or too large to be squared."""
        sums = self.sums.reshape(3, -1)
        return tuple(not np.abs(np.r_[sums[kind], self.values[kind]]).max() < LARGEST for kind in (CENTRE, PROBE))  # type: ignore[return-value]

    @property
    def plain_steps(self) -> Array:
        """To the probes that never lean."""
        return np.asarray(self.points[: len(self.points) // 2] - self.points[-1])

    def means(self) -> tuple[Array, Array, Array]:
        """At the centre for each group, and for each half and probe both there and replayed at the centre."""
        size = self.points.shape[1]
        sums = self.sums.reshape(3, 2, -1, size + 1)
        parts = sums[CENTRE].reshape(-1, GROUPS, size + 1).sum(axis=0), sums[PROBE], sums[REPLAYED]
        return tuple(part[..., :size] / part[..., size:].clip(1) for part in parts)


@inline
def _scrambled(number: int) -> int:
    """A sampler may go through its data in a fixed order, with which the design must not fall into step."""
    number %= 65521
    return (number * number % 65521 * 40503 + number) % 65537


@inline
def _add(sums: Values, value: Values, counts: bool) -> None:
    if counts:
        for i in range(len(value)):
            sums[i] += value[i]
        sums[len(value)] += 1.0


@Kernel
def _sample(
    number: Values,
    check: Values,
    operator: Map,
    points: Values,
    at_centre: int,
    at_probes: int,
    count: int,
    sums: Values,
    values: Values,
    draws: Values,
    stream: Values,
    generator: Values,
) -> None:
    """It adds to `check` a zero, or NaN if the sample is not finite."""
    step, probes, period = int(number[0]), len(points) - 1, at_centre + at_probes
    if step >= count:
        return
    turn, phase = step // period, step % period
    place = _scrambled(turn) % period
    is_probe, replays = (phase == place) == (at_probes == 1), at_probes == 1 and phase == max(place, 1)
    index = turn * at_probes + phase - (phase > place) if is_probe and at_probes > 1 else turn
    slot = (index + _scrambled(index // (2 * probes))) % (2 * probes)
    assign(draws[2 * replays], stream)
    assign(draws[2 * replays + 1], generator)
    if replays:
        assign(stream, draws[0, : len(stream)])
        assign(generator, draws[1])
    call(operator, points[slot % probes if is_probe else probes], values[1 * is_probe])
    _add(sums[(PROBE if is_probe else CENTRE) * 2 * probes + slot], values[1 * is_probe], not is_probe or at_probes > 1)
    if replays:
        assign(stream, draws[2, : len(stream)])
        assign(generator, draws[3])
    _add(sums[PROBE * 2 * probes + slot], values[1], replays)
    _add(sums[REPLAYED * 2 * probes + slot], values[0], replays)
    for value in values[1 * is_probe]:
        check[0] += 0.0 * value


@Kernel
def sample_both(first: int, stop: int, inner: Map, outer: Map, control: Values, spare: Values) -> int:
    for k in range(first, stop):
        spare[0, 0], spare[1, 0] = k - control[ORIGIN], 0.0
        call(inner, spare[0], spare[1])
        call(outer, spare[0], spare[1])
        if spare[1, 0] != 0.0:
            control[ENDING] = NOT_FINITE
            return k + 1
    return stop
