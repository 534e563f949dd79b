"""A comparison as files, and on the terminal."""

from collections import defaultdict
from pathlib import Path

from ropex.plots.comparison import MOST_CURVES, Pooled, Result, draw_comparison
from ropex.plots.conventions import COLOURS
from ropex.suite import terminal
from ropex.suite.comparison.answer import Answer
from ropex.suite.comparison.findings import ranked, shown_mean
from ropex.suite.comparison.pooling import CONFIDENCE, Setting
from ropex.suite.config.usage import is_about_unused
from ropex.suite.files import replacing, write_table
from ropex.suite.sweeps.launch import COMPARISON
from ropex.suite.sweeps.link_changes import write_link_changes

MOST_LINES = 40
_FINE = ("completed", "converged", "estimated", "budget_exhausted", "stalled")


def write(answer: Answer, folder: Path) -> None:
    runs, settings, best, rates, figure, links = (folder / name for name in COMPARISON)
    write_table(runs, answer.runs_table())
    write_table(settings, answer.settings_table())
    for file, table in ((best, answer.best_table()), (rates, answer.rates_table())):
        if table["measure"]:
            write_table(file, table)
        else:
            file.unlink(missing_ok=True)
    if answer.measures:
        _draw(answer, figure)
    write_link_changes(links, {m.number: (m.name, m.folder) for m in answer.members if m.folder and m.has_finished})


def _by_rank(answer: Answer) -> list[Setting]:
    """The best of each measure, then the second best of each, and so on."""
    places = {id(setting): len(answer.settings) for setting in answer.settings}
    for best in answer.best:
        for place, setting in enumerate([best.setting, *best.others]):
            places[id(setting)] = min(places[id(setting)], place)
    return sorted(answer.settings, key=lambda setting: places[id(setting)])


def _draw(answer: Answer, path: Path) -> None:
    measures, drawn, title = answer.measures[:2], [s for s in answer.settings if s.samples], ""
    if len(drawn) > MOST_CURVES:
        title = f"the {'best' if answer.best else 'first'} {len(COLOURS)} of {len(drawn):,} settings"
        drawn = [setting for setting in _by_rank(answer) if setting.samples][: len(COLOURS)]
    curves = [Pooled(s.name, *s.curves(measures), s.has_diverged) for s in drawn]
    results = [_result(setting, answer) for setting in answer.settings]
    kinds = {measure: "upper_bound" for measure in measures if any(s.kind(measure) for s in answer.settings)}
    with replacing(path, binary=True) as file:
        draw_comparison(file, measures, kinds, results, curves, title)


def _result(setting: Setting, answer: Answer) -> Result:
    gaps = ranked(list(setting.means))
    negative = [gap for gap in gaps if setting.means[gap].value < 0]
    heights = setting.means | {gap: setting.sizes[gap] for gap in gaps}
    return Result(setting.values, heights, negative, answer.best_at(setting), setting.has_diverged)


def show(answer: Answer) -> None:
    """Of many settings, the best and those that need a look."""
    measures, settings = answer.measures[:3], answer.settings
    if len(settings) > MOST_LINES:
        troubled = [s for s in settings if _notes(s) or any(m.status not in _FINE for m in s.members)]
        settings = list({id(s): s for s in [*_by_rank(answer)[:15], *troubled[:15]]}.values())
    rows = [
        [_numbers([m.number for m in s.members]), s.name, s.status.replace("unfinished", "interrupted")]
        + [shown_mean(s, name) + " *" * (name in answer.best_at(s)) for name in measures]
        + [_notes(s)]
        for s in settings
    ]
    absent = [member for member in answer.members if member.record is None]
    rows += [[str(m.number), m.name, m.status, *"-" * len(measures), ""] for m in absent[:MOST_LINES]]
    width = 3 + len(measures) + any(row[-1] for row in rows)
    terminal.table(["#", "setting", "status", *measures, "warning"][:width], [row[:width] for row in rows])
    if len(rows) < (count := len(answer.settings) + len(absent)):
        terminal.say(f"These are {len(rows)} of {count:,} rows. {COMPARISON.runs} and {COMPARISON.settings} have all.")
    if any(len(setting.samples) > 1 for setting in settings):
        terminal.say(f"Means over seeds and replications, with {CONFIDENCE:.0%} confidence intervals.")
    if any(setting.has_both_signs(name) for setting in settings for name in measures):
        terminal.say("In bars: the mean absolute value, where the samples have both signs.")
    findings = [str(best) for best in answer.best if best.measure in measures]
    for line in findings[:MOST_LINES]:
        terminal.say(line)
    if len(findings) > MOST_LINES:
        terminal.say(f"{COMPARISON.best} has the rest.")
    if len(answer.settings) > 1 and answer.measures and not ranked(answer.measures):
        terminal.say("No gap can be measured here, so no setting is named the best.")
    _show_rates(answer, measures)


def _show_rates(answer: Answer, measures: list[str]) -> None:
    if not any(rate.points > 2 for rate in answer.rates):
        if answer.rates:
            terminal.say(f"A third value of {answer.rates[0].budget} would give fitted rates.")
        return
    cells = defaultdict[tuple[str, str], dict[str, str]](dict)
    for rate in answer.rates:
        cells[rate.name, rate.budget][rate.measure] = f"{rate.slope}" + f" ({rate.note})" * bool(rate.note)
    terminal.say(f"Fitted rates: |mean| goes as the budget to this power, with its {CONFIDENCE:.0%} interval.")
    rows = [[*key, *(slopes.get(name, "-") for name in ranked(measures))] for key, slopes in cells.items()]
    terminal.table(["setting", "budget", *ranked(measures)], rows[:MOST_LINES])
    if len(rows) > MOST_LINES:
        terminal.say(f"{COMPARISON.rates} has the rest.")


def _notes(setting: Setting) -> str:
    unused = dict.fromkeys(text.partition("=")[0] for text in setting.warnings if is_about_unused(text))
    return f"does not use {', '.join(unused)}" if unused else ""


def _numbers(numbers: list[int]) -> str:
    if len(numbers) > 2 and numbers == list(range(numbers[0], numbers[-1] + 1)):
        return f"{numbers[0]}-{numbers[-1]}"
    return ",".join(map(str, numbers[:3])) + ",..." * (len(numbers) > 3)
