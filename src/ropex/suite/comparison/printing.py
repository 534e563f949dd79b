"""A comparison on the terminal."""

from collections.abc import Sequence

from ropex.suite import terminal
from ropex.suite.comparison import wording
from ropex.suite.comparison.answer import Answer
from ropex.suite.comparison.pooling import Setting
from ropex.suite.sweeps.launch import COMPARISON

MOST_LINES, MOST_OF_A_KIND = 40, 15
_FINE = ("completed", "converged", "estimated", "budget_exhausted", "stalled")


def show(answer: Answer) -> None:
    _show_settings(answer)
    _say_some([line for verdict in answer.verdicts for line in verdict.sentences()])
    _say_some([effect.in_words for effect in answer.effects])
    header, rows = wording.rates(answer)
    if rows:
        terminal.say(f"Fitted rates. {wording.RATES}")
        terminal.table(header, rows[:MOST_LINES])
        if len(rows) > MOST_LINES:
            terminal.say(f"{COMPARISON.rates} has the rest.")
    elif answer.rates:
        terminal.say(f"A third value of {answer.rates[0].budget} would give fitted rates.")


def _say_some(lines: Sequence[str]) -> None:
    for line in [*lines[:MOST_LINES], *[f"{COMPARISON.page} has the rest."] * (len(lines) > MOST_LINES)]:
        terminal.say(line)


def _show_settings(answer: Answer) -> None:
    measures = wording.leading(answer, answer.settings)
    winners = {id(v.final.best.setting): v.final.measure for v in answer.verdicts if v.final}
    rows = [
        [wording.run_numbers(one), one.name, wording.status(one), wording.calls(one)]
        + [one.shown(name) + " *" * (winners.get(id(one)) == name) for name in measures]
        + [wording.unused(one)]
        for one in _worth_a_line(answer)
    ]
    absent = [member for member in answer.members if member.record is None]
    rows += [[str(m.number), m.name, m.status, "-", *"-" * len(measures), ""] for m in absent[:MOST_LINES]]
    header = ["#", "setting", "status", "oracle calls", *map(wording.heading, measures)]
    header += ["warning"] * any(row[-1] for row in rows)
    terminal.table(header, [row[: len(header)] for row in rows])
    if len(rows) < (count := len(answer.settings) + len(absent)):
        terminal.say(f"These are {len(rows)} of {count:,} rows. {COMPARISON.runs} and {COMPARISON.settings} have all.")
    if any(len(setting.samples) > 1 for setting in answer.settings):
        terminal.say(wording.MEANS)


def _worth_a_line(answer: Answer) -> list[Setting]:
    """Of many settings, the best of each problem and those that need a look."""
    if len(settings := answer.settings) <= MOST_LINES:
        return settings
    places = {id(e.setting): place for v in answer.verdicts if v.final for place, e in enumerate(v.final.entries)}
    best = sorted(settings, key=lambda setting: places.get(id(setting), len(settings)))
    troubled = [one for one in settings if wording.unused(one) or any(m.status not in _FINE for m in one.members)]
    return list({id(one): one for one in [*best[:MOST_OF_A_KIND], *troubled[:MOST_OF_A_KIND]]}.values())
