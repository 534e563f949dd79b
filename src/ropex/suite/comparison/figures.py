"""What the figure of each problem shows."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from PIL import Image

from ropex import statistics
from ropex.plots.comparison import EMBEDDED_FONTS, MOST_CURVES, Pooled, draw_comparison
from ropex.plots.conventions import COLOURS, LEVELS
from ropex.plots.effects import Result
from ropex.suite.comparison.answer import Answer
from ropex.suite.comparison.contests import changes_problem
from ropex.suite.comparison.pooling import CALLS, Setting, name_of, size_at
from ropex.suite.comparison.scores import CONFIDENCE
from ropex.suite.comparison.verdicts import Verdict
from ropex.suite.comparison.wording import leading
from ropex.suite.files import replacing
from ropex.suite.sweeps.launch import SIGNATURE

MOST_PROBLEMS, DOTS_PER_INCH = 12, 120
ACROSS = "Across the problems"


def write_figures(answer: Answer, picture: Path, document: Path) -> dict[str, bytes]:
    """A page of the PDF for each figure, and one PNG of all. Returns each as a PNG, by its title."""
    pictures = dict[str, bytes]()
    with EMBEDDED_FONTS(), io.BytesIO() as content:
        with PdfPages(content, metadata={"CreationDate": None, "Creator": SIGNATURE}) as pages:
            for title, figure in _figures(answer):
                figure.savefig(pixels := io.BytesIO(), format="png", dpi=DOTS_PER_INCH)
                figure.set_layout_engine("none")  # It has been laid out.
                pages.savefig(figure)
                pictures[title] = pixels.getvalue()
        if pictures:
            with replacing(document, binary=True) as file:
                file.write(content.getvalue())
            with replacing(picture, binary=True) as file:
                parts = [np.asarray(Image.open(io.BytesIO(one))) for one in pictures.values()]
                Image.fromarray(np.vstack(parts)).save(file, "png")
    return pictures


def _figures(answer: Answer) -> Iterator[tuple[str, Figure]]:
    for verdict in answer.verdicts[:MOST_PROBLEMS]:
        contest = verdict.contest
        if measures := leading(answer, contest.settings)[:3]:
            error, (drawn, which) = contest.measure or measures[0], _drawn(verdict)
            measures = list(dict.fromkeys([error, *(name for name in measures if name not in LEVELS)]))[:3]
            curves = [_pooled(setting, measures) for setting in drawn]
            bounds = {name for one in contest.settings for name, score in one.scores.items() if score.is_bound}
            results = _results(contest.settings, error, [verdict])
            keys = [key for key in answer.keys if len({repr(one.values[key]) for one in results}) > 1]
            is_told_by_curves = len(keys) == 1 and isinstance(results[0].values[keys[0]], str | bool)
            title = contest.problem + which
            yield (
                contest.problem,
                draw_comparison(title, measures, bounds, curves, results, keys * (not is_told_by_curves)),
            )
    keys = [key for key in answer.keys if key != "problem" and changes_problem(key, answer.settings[0])]
    if keys and {verdict.contest.measure for verdict in answer.verdicts} == {"relative_error"}:
        results = _results(answer.settings, "relative_error", answer.verdicts)
        yield ACROSS, draw_comparison(ACROSS, ["relative_error"], (), [], results, keys)


def _drawn(verdict: Verdict) -> tuple[list[Setting], str]:
    """The settings that get a curve, and which those are unless they are all."""
    every = [setting for setting in verdict.contest.settings if setting.samples]
    if len(every) <= len(COLOURS):
        return every, ""
    if len(finalists := [setting for setting in verdict.contest.finalists if setting.samples]) <= MOST_CURVES:
        return finalists, ", each curve at its greatest budget" * (len(finalists) < len(every))
    best = [entry.setting for entry in verdict.final.entries] if verdict.final else finalists
    return best[: len(COLOURS)], f", with the curves of the {'best' if verdict.final else 'first'} {len(COLOURS)}"


def _pooled(setting: Setting, measures: Sequence[str]) -> Pooled:
    traces = list(setting.traces(measures).values())
    calls = np.unique(max((trace[CALLS] for trace in traces), key=lambda column: column[-1]))
    calls, values = calls[calls > 0] if calls[-1] else calls, {}
    for measure in (name for name in measures if all(name in trace for trace in traces)):
        sizes = np.array([size_at(trace, measure, calls) for trace in traces])
        with np.errstate(all="ignore"):
            values[measure] = np.array([statistics.size(column, CONFIDENCE) for column in sizes.T]).T
    own = {key: value for key, value in setting.values.items() if not changes_problem(key, setting)}
    return Pooled(name_of(own) if own else "", calls, values, setting.has_diverged)


def _results(settings: Sequence[Setting], measure: str, verdicts: Sequence[Verdict]) -> list[Result]:
    winners = {id(verdict.final.best.setting) for verdict in verdicts if verdict.final}
    return [Result(one.values, one.size(measure), id(one) in winners, one.has_diverged) for one in settings]
