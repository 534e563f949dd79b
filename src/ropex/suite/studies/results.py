"""A study's results: each method's error on each problem, which are best, and the curves and profiles."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ropex.suite.comparison.scores import EXACT, Score
from ropex.suite.config.settings import Node
from ropex.suite.studies.design import WITHOUT_ANSWER, Study

Array = NDArray[np.float64]
CHOICES = DEFAULT, TUNED = "default", "tuned"
BEST, CLOSE = "best", "close"
UNFINISHED = "unfinished"
BAND = 10, 90  # the percentiles of the replications that a curve's band spans
CURVE_POINTS = 80
_NOT_RUN = [{"status": UNFINISHED, "message": "it was not run to its end", "error": math.nan, "is_random": False}]


@dataclass(frozen=True)
class Final:
    """The final runs of one setting: one for each replication, or one that stands for all."""

    runs: list[Node]
    floor: float

    @cached_property
    def failure(self) -> Node | None:
        """A run without an answer. The setting then has no error, since the others would flatter it."""
        return next((run for run in self.runs if run["status"] in (*WITHOUT_ANSWER, UNFINISHED)), None)

    @cached_property
    def score(self) -> Score | None:
        errors = [run["error"] for run in self.runs]
        if self.failure or not all(map(math.isfinite, errors)):
            return None
        samples = [(0, index) for index in range(len(errors))] if self.runs[0]["is_random"] else [EXACT]
        return Score(dict(zip(samples, (max(error, self.floor) for error in errors), strict=True)))

    @property
    def is_at_floor(self) -> bool:
        return all(run["error"] <= self.floor for run in self.runs)

    @property
    def seconds(self) -> float:
        return float(np.median([run.get("seconds", math.nan) for run in self.runs]))

    @property
    def warnings(self) -> list[str]:
        cut = [run["message"] for run in self.runs if run["message"].startswith("The time limit")]
        return [*dict.fromkeys(text for run in self.runs for text in run.get("warnings", ())), *cut[:1]]

    def curve(self) -> tuple[Array, Array, Array] | None:
        """Oracle calls, the median seconds that they took, and the mean error there with both ends of its band."""
        if self.score is None:
            return None
        traces = [np.array([*run["curve"], run["times"]], dtype=float) for run in self.runs]
        shown = (np.isfinite(trace[1]) & ((trace[2] > 0) | (trace[2] == trace[2, -1])) for trace in traces)
        traces = [trace[:, rows] for trace, rows in zip(traces, shown, strict=True)]  # Without those before any step.
        first, last = (max(1.0, *(trace[0, end] for trace in traces)) for end in (0, -1))
        calls = np.geomspace(first, last, CURVE_POINTS if last > first else 1)
        errors, seconds = (
            np.exp([np.interp(np.log(calls), np.log(one[0].clip(1)), np.log(one[row].clip(least))) for one in traces])
            for row, least in ((1, self.floor), (2, 1e-7))
        )
        errors[:, -1] = list(self.score.values.values())
        return calls, np.median(seconds, axis=0), np.array([errors.mean(axis=0), *np.percentile(errors, BAND, axis=0)])


@dataclass(frozen=True)
class Entry:
    """A method on a problem."""

    problem: str
    method: str
    summary: Node
    finals: dict[str, Final]  # for each of `CHOICES`

    @property
    def setting(self) -> str:
        return in_words(self.summary["setting"])


def in_words(setting: Node) -> str:
    if all(value is None or (key.endswith("_times") and value == 1) for key, value in setting.items()):
        return DEFAULT
    return " ".join(f"{key}={value}" for key, value in setting.items())


@dataclass(frozen=True)
class Results:
    study: Study
    facts: dict[str, Node]  # of each problem
    entries: dict[str, list[Entry]]  # on each problem

    @classmethod
    def of(cls, study: Study, facts: dict[str, Node], summaries: dict[tuple[str, str], Node]) -> "Results":
        absent = {"id": "", "trials": [], "setting": {}, "is_default": True, "edge": [], "processors": []}
        entries: dict[str, list[Entry]] = {problem: [] for problem in study.problems}
        for problem, method in study.pairs():
            summary = summaries.get((problem, method), absent)
            finals = {choice: Final(summary.get(choice, _NOT_RUN), facts[problem]["floor"]) for choice in CHOICES}
            entries[problem].append(Entry(problem, method, summary, finals))
        return cls(study, facts, entries)

    def __iter__(self) -> Iterator[Entry]:
        return (entry for entries in self.entries.values() for entry in entries)

    @property
    def measured(self) -> list[str]:
        return [problem for problem in self.entries if self.facts[problem]["is_measured"]]

    def marks(self, problem: str, choice: str) -> dict[str, str]:
        """`BEST` for the least mean error and its ties, and `CLOSE` for those that the test cannot tell from it."""
        scores = {one.method: score for one in self.entries[problem] if (score := one.finals[choice].score)}
        if not scores:
            return {}
        best, floor = min(scores.values(), key=lambda score: score.size.value), self.facts[problem]["floor"]

        def in_logs(score: Score) -> Score:
            """One wild replication would otherwise widen the interval until it holds the best."""
            return Score({sample: math.log(error / floor) for sample, error in score.values.items()})

        return {
            method: BEST if best.ties_with(score) else CLOSE
            for method, score in scores.items()
            if best.ties_with(score) or not in_logs(best).is_clearly_below(in_logs(score), len(scores) - 1)
        }

    def ratios(self, choice: str) -> dict[str, Array]:
        """For each method and measured problem, its mean error over the least. Without an answer that is infinite."""
        methods, errors = list(self.study.methods), np.full((len(self.study.methods), len(self.measured)), np.inf)
        for column, problem in enumerate(self.measured):
            for entry in self.entries[problem]:
                if score := entry.finals[choice].score:
                    errors[methods.index(entry.method), column] = score.size.value
        least = errors.min(axis=0)
        return dict(zip(methods, errors / np.where(np.isfinite(least), least, 1.0), strict=True))
