"""Runs that differ only in their seeds and replications are samples of one setting."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ropex.errors import InputError
from ropex.plots.conventions import LEVELS
from ropex.statistics import Interval
from ropex.suite.comparison.members import Member
from ropex.suite.comparison.scores import EXACT, UNKNOWN, Sample, Score
from ropex.suite.config.settings import GROUPS, POOLED, as_given
from ropex.suite.grouping import grouped
from ropex.suite.runs.curves import Array, Curves, final_values
from ropex.suite.sweeps.launch import differing

CALLS = "oracle_calls_inner"
# A run with one of these would keep its answer, however many more calls it were given.
_STOPPED = ("converged", "estimated", "stalled")
_TINY = 1e-300


def name_of(values: Mapping[str, object]) -> str:
    """Ten digits hide the rounding of Hydra's ranges."""
    shown = {key: float(f"{v:.10g}") if isinstance(v, float) else v for key, v in values.items() if v is not None}
    pairs = shown or dict.fromkeys(values, "null")
    return " ".join(f"{key}={value}" for key, value in pairs.items()) or "all runs"


@dataclass(frozen=True)
class Setting:
    values: dict[str, object]  # of the swept keys
    members: list[Member]
    samples: dict[Sample, tuple[Member, int]]  # where each is: a run, and its replication
    scores: dict[str, Score]  # of the final measures
    calls: float  # the mean number of samples of F that a run took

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

    @property
    def identity(self) -> dict[str, str]:
        """All that decides its results, but for the seed."""
        return _identity(self.members[0])

    @property
    def has_stopped(self) -> bool:
        return all(member.status in _STOPPED for member in self.members)

    def mean(self, measure: str) -> Interval:
        return self.scores[measure].mean if measure in self.scores else UNKNOWN

    def size(self, measure: str) -> Interval:
        return self.scores[measure].size if measure in self.scores else UNKNOWN

    def shown(self, measure: str) -> str:
        return self.scores[measure].shown(with_sign=measure in LEVELS) if measure in self.scores else "-"

    def traces(self, measures: Sequence[str]) -> dict[Sample, dict[str, Array]]:
        """Each sample's columns of the calls of F, and of those of the measures that it has."""
        folders = {member.number: member.folder for member, _ in self.samples.values()}
        read = {number: Curves.read(one.trace_file, [CALLS, *measures]) for number, one in folders.items() if one}
        return {
            sample: {name: table[:, index] for name, table in read[member.number].values.items()}
            for sample, (member, index) in self.samples.items()
        }


def size_at(trace: Mapping[str, Array], measure: str, calls: Array) -> Array:
    """The absolute value, interpolated on logarithmic axes. A run keeps its last value."""
    sizes = np.abs(trace[measure])
    is_kept = np.append(np.diff(trace[CALLS]) > 0, True)  # Of rows with equal calls, the last counts.
    with np.errstate(all="ignore"):
        logs = np.interp(np.log1p(calls), np.log1p(trace[CALLS][is_kept]), np.log(sizes[is_kept].clip(_TINY)))
        return np.where(logs > np.log(10 * _TINY), np.exp(logs), 0 * logs)


def pool(members: Sequence[Member], measures: Sequence[str], named: Sequence[str] = ()) -> list[Setting]:
    """In the order of their first runs. `named` are the keys that a sweep varied, where the runs are one sweep's."""
    members = [member for member in members if member.record is not None]
    finals = {member.number: _finals(member, [*measures, CALLS]) for member in members if member.has_finished}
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
    return [(member.given["seed"], index) for index in range(count)] if member.is_random else [EXACT]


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
    given, scores = as_given(group[0].parameters, None), dict[str, Score]()
    for measure in (*measures, CALLS):
        found = {one: finals[run.number].get(measure, []) for one, (run, _) in samples.items()}
        values = {one: column[one[1]] for one, column in found.items() if column}
        if samples and len(values) == len(samples) and all(map(math.isfinite, values.values())):
            scores[measure] = Score(values, any(run.kinds.get(measure) == "upper_bound" for run in group))
    calls = scores.pop(CALLS).mean.value if CALLS in scores else math.nan
    # The runs that did not diverge would flatter their setting.
    has_diverged = any(member.status == "diverged" for member in group)
    return Setting({key: given.get(key) for key in keys}, group, samples, {} if has_diverged else scores, calls)
