"""Runs that differ only in their seeds and replications are samples of one setting."""

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ropex import statistics
from ropex.errors import InputError
from ropex.statistics import Interval
from ropex.suite.comparison.members import Member
from ropex.suite.config.settings import GROUPS, POOLED, as_given
from ropex.suite.grouping import grouped
from ropex.suite.runs.curves import Array, Curves, final_values
from ropex.suite.sweeps.launch import differing

CONFIDENCE = 0.95
UNKNOWN = Interval(math.nan, math.nan, math.nan)
# By seed and replication. A run without randomness is one sample, however many it stands for.
Sample = tuple[object, int]


def name_of(values: dict[str, object]) -> str:
    """Ten digits hide the rounding of Hydra's ranges."""
    shown = {key: float(f"{v:.10g}") if isinstance(v, float) else v for key, v in values.items() if v is not None}
    pairs = shown or dict.fromkeys(values, "null")
    return " ".join(f"{key}={value}" for key, value in pairs.items()) or "all runs"


@dataclass(frozen=True)
class Setting:
    values: dict[str, object]  # of the swept keys
    members: list[Member]
    samples: dict[Sample, tuple[Member, int]]  # where each is: a run, and its replication
    means: dict[str, Interval]  # of the final measures. One random sample has an interval of NaN.
    # The means of their absolute values. Settings are ranked by these, since gaps of both signs would cancel.
    sizes: dict[str, Interval]

    @property
    def name(self) -> str:
        return name_of(self.values)

    @property
    def status(self) -> str:
        counts = Counter(member.status for member in self.members)
        return ", ".join(f"{count} {status}" if len(counts) > 1 else status for status, count in counts.items())

    @property
    def has_diverged(self) -> bool:
        return any(member.status == "diverged" for member in self.members)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for member in self.members for text in member.warnings))

    def mean(self, measure: str) -> Interval:
        return self.means.get(measure, UNKNOWN)

    def size(self, measure: str) -> Interval:
        return self.sizes.get(measure, UNKNOWN)

    def has_both_signs(self, measure: str) -> bool:
        return self.size(measure).value > abs(self.mean(measure).value) * (1 + 1e-9)

    def kind(self, measure: str) -> str | None:
        return "upper_bound" if any(member.kinds.get(measure) == "upper_bound" for member in self.members) else None

    def curves(self, measures: Sequence[str]) -> tuple[Array, dict[str, Array]]:
        """The iterations, and for each measure the mean and its interval as rows. A stopped run keeps its value."""
        folders = {member.number: member.folder for member, _ in self.samples.values()}
        traces = {number: Curves.read(folder.trace_file, measures) for number, folder in folders.items() if folder}
        iterations = np.unique(np.concatenate([trace.iterations for trace in traces.values()])).astype(float)
        found = {}
        for measure in (name for name in measures if all(name in trace.values for trace in traces.values())):
            columns = [(traces[member.number], index) for member, index in self.samples.values()]
            table = np.array([np.interp(iterations, t.iterations, t.values[measure][:, i]) for t, i in columns])
            with np.errstate(all="ignore"):
                found[measure] = np.array([statistics.mean(row, CONFIDENCE) for row in table.T]).T
        return iterations, found


def pool(members: Sequence[Member], measures: Sequence[str], named: Sequence[str] = ()) -> list[Setting]:
    """In the order of their first runs. `named` are the keys that a sweep varied, where the runs are one sweep's."""
    members = [member for member in members if member.record is not None]
    finals = {member.number: _finals(member, measures) for member in members if member.has_finished}
    members = _with_inputs(members)
    if any(_disagree(group, finals) for group in _grouped(members)):
        members = [_with(member, {"folder": member.source}) for member in members]
    groups = _grouped(members)
    keys = _swept_keys([group[0] for group in groups], named)
    return [_setting(group, keys, measures, finals) for group in groups]


def _finals(member: Member, measures: Sequence[str]) -> dict[str, list[float]]:
    assert member.folder is not None
    try:
        return final_values(member.folder.trace_file, measures)
    except (OSError, ValueError, LookupError):
        raise InputError(str(member.folder.trace_file), "is missing or damaged") from None


def _identity(member: Member) -> dict[str, str]:
    """A whole float is the integer that it equals."""
    values = {key: value for key, value in member.given.items() if key not in POOLED and value is not None}
    return {key: repr(int(v) if isinstance(v, float) and v.is_integer() else v) for key, v in values.items()}


def _grouped(members: Sequence[Member]) -> list[list[Member]]:
    return grouped(members, lambda member: frozenset(_identity(member).items()))


def _with(member: Member, more: dict[str, str]) -> Member:
    return dataclasses.replace(member, parameters=member.parameters | more, given=member.given | more)


def _with_inputs(members: Sequence[Member]) -> list[Member]:
    """A file that changed between two runs is a parameter too, by the start of its digest."""
    inputs = [(member.record and member.record.inputs) or {} for member in members]
    versions = Counter(name for name, _ in {pair for files in inputs for pair in files.items()})
    return [
        _with(member, {name: digest[:8] for name, digest in files.items() if versions[name] > 1})
        for member, files in zip(members, inputs, strict=True)
    ]


def _samples(member: Member, finals: dict[str, list[float]]) -> list[Sample]:
    count = max(map(len, finals.values()), default=1)
    return [(member.given["seed"], index) for index in range(count)] if member.is_random else [(None, 0)]


def _disagree(group: Sequence[Member], finals: dict[int, dict[str, list[float]]]) -> bool:
    """Whether two folders have other numbers for one sample, as after a change to the code."""
    first: dict[tuple[Sample, str], tuple[str, float]] = {}
    for member in (member for member in group if member.has_finished):
        for sample in _samples(member, finals[member.number]):
            for measure, values in finals[member.number].items():
                source, value = first.setdefault((sample, measure), (member.source, values[sample[1]]))
                if source != member.source and abs(value - values[sample[1]]) > 1e-9 * abs(value) + 1e-13:
                    return True
    return False


def _swept_keys(runs: Sequence[Member], named: Sequence[str]) -> list[str]:
    """Those that the user would name, and as many more as it takes to tell the settings apart."""
    identities = [_identity(run) for run in runs]
    varying = differing(identities)
    keys = [key for key in named if key in varying] if named else differing(identities, [r.name for r in runs], GROUPS)

    def told_apart(by: list[str]) -> int:
        return len({tuple(map(identity.get, by)) for identity in identities})

    while told_apart(keys) < len(runs):
        keys.append(max(varying, key=lambda key: told_apart([*keys, key])))
    return keys


def _setting(
    group: list[Member], keys: list[str], measures: Sequence[str], finals: dict[int, dict[str, list[float]]]
) -> Setting:
    samples: dict[Sample, tuple[Member, int]] = {}
    for member in (member for member in group if member.has_finished):
        for sample in _samples(member, finals[member.number]):
            samples.setdefault(sample, (member, sample[1]))  # A seed repeats its first replications in a larger run.
    given = as_given(group[0].parameters, None)
    setting = Setting({key: given.get(key) for key in keys}, group, samples, {}, {})
    # The runs that did not diverge would flatter their setting.
    for measure in measures if samples and not setting.has_diverged else ():
        found = [finals[run.number][measure][index] for run, index in samples.values() if measure in finals[run.number]]
        if len(found) == len(samples) and all(map(math.isfinite, found)):
            is_a_guess = len(found) == 1 and (None, 0) not in samples
            for pooled, numbers in ((setting.means, found), (setting.sizes, [*map(abs, found)])):
                mean = statistics.mean(numbers, CONFIDENCE)
                pooled[measure] = UNKNOWN._replace(value=mean.value) if is_a_guess else mean
    return setting
