"""A comparison as rows of text, for the terminal and for the page."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ropex.suite.comparison.answer import Answer
from ropex.suite.comparison.pooling import Setting
from ropex.suite.comparison.rates import ranked
from ropex.suite.comparison.scores import CONFIDENCE
from ropex.suite.config.usage import is_about_unused

MEANS = f"Means of absolute values over seeds and replications, with {CONFIDENCE:.0%} confidence intervals."
RATES = f"The mean absolute value goes as the budget to this power, with its {CONFIDENCE:.0%} interval."


class Rows(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def heading(measure: str) -> str:
    """As MLflow calls it."""
    return f"abs/{measure}" if measure.endswith("_gap") and measure != "relative_gap" else measure


def leading(answer: Answer, settings: Sequence[Setting]) -> list[str]:
    """The measures that a table of these settings has room for."""
    deciding = {verdict.contest.measure for verdict in answer.verdicts}
    known = [name for name in answer.measures if any(name in setting.scores for setting in settings)]
    return [name for index, name in enumerate(known) if index < 3 or name in deciding]


def status(setting: Setting) -> str:
    return setting.status.replace("unfinished", "interrupted")


def calls(setting: Setting) -> str:
    return "-" if math.isnan(setting.calls) else f"{setting.calls:,.0f}"


def unused(setting: Setting) -> str:
    keys = dict.fromkeys(text.partition("=")[0] for text in setting.warnings if is_about_unused(text))
    return f"does not use {', '.join(keys)}" if keys else ""


def run_numbers(setting: Setting) -> str:
    numbers = [member.number for member in setting.members]
    if len(numbers) > 2 and numbers == list(range(numbers[0], numbers[-1] + 1)):
        return f"{numbers[0]}-{numbers[-1]}"
    return ",".join(map(str, numbers[:3])) + ",..." * (len(numbers) > 3)


def warnings(answer: Answer) -> list[str]:
    """Each once, and so is each error that ended a run."""
    texts = Counter(text for run in answer.members for text in (*run.warnings, run.record and run.record.error) if text)
    return [f"{text} ({count} run{'s' * (count > 1)})" for text, count in texts.items()]


def rates(answer: Answer) -> Rows:
    measures, cells = ranked(leading(answer, answer.settings)), defaultdict[tuple[str, str], dict[str, str]](dict)
    for rate in answer.rates if any(rate.points > 2 for rate in answer.rates) else ():
        cells[rate.name, rate.budget][rate.measure] = f"{rate.slope}" + f" ({rate.note})" * bool(rate.note)
    rows = [[*key, *(slopes.get(name, "-") for name in measures)] for key, slopes in cells.items()]
    return Rows(["setting", "budget", *map(heading, measures)], rows)
