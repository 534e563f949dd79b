"""A comparison as files."""

import base64
from pathlib import Path

from ropex.suite.comparison import wording
from ropex.suite.comparison.answer import Answer
from ropex.suite.comparison.contests import changes_problem
from ropex.suite.comparison.figures import ACROSS, MOST_PROBLEMS, write_figures
from ropex.suite.comparison.pooling import Setting, name_of
from ropex.suite.comparison.scores import CONFIDENCE
from ropex.suite.comparison.verdicts import Verdict
from ropex.suite.files import write_table, write_text
from ropex.suite.pages import rendered
from ropex.suite.sweeps.launch import COMPARISON, SIGNATURE
from ropex.suite.sweeps.link_changes import write_link_changes

MOST_ROWS = 100  # of a table on the page


def write(answer: Answer, folder: Path, title: str) -> None:
    write_table(folder / COMPARISON.runs, answer.runs_table())
    write_table(folder / COMPARISON.settings, answer.settings_table())
    for name, table in (
        (COMPARISON.best, answer.best_table()),
        (COMPARISON.rates, answer.rates_table()),
        (COMPARISON.effects, answer.effects_table()),
    ):
        if any(table.values()):
            write_table(folder / name, table)
        else:
            (folder / name).unlink(missing_ok=True)
    pictures = write_figures(answer, folder / COMPARISON.figure, folder / COMPARISON.vector_figure)
    write_text(folder / COMPARISON.page, _page(answer, title, pictures))
    finished = {run.number: (run.name, run.folder) for run in answer.members if run.folder and run.has_finished}
    write_link_changes(folder / COMPARISON.links, finished)


def _page(answer: Answer, title: str, pictures: dict[str, bytes]) -> str:
    return rendered(
        "comparison/report.html.jinja",
        title=title,
        signature=SIGNATURE,
        answer=answer,
        sentences=[line for verdict in answer.verdicts for line in verdict.sentences()],
        tables={verdict.contest.problem: _table(answer, verdict) for verdict in answer.verdicts},
        pictures={name: base64.b64encode(content).decode() for name, content in pictures.items()},
        rates=wording.rates(answer),
        warnings=wording.warnings(answer),
        absent=[member for member in answer.members if member.record is None],
        wording=wording,
        files=COMPARISON,
        across=ACROSS,
        confidence=f"{CONFIDENCE:.0%}",
        most_rows=MOST_ROWS,
        most_problems=MOST_PROBLEMS,
    )


def _table(answer: Answer, verdict: Verdict) -> wording.Rows:
    """The ranked settings in their order, and then the others."""
    measures, final, equal = wording.leading(answer, verdict.contest.settings), verdict.final, verdict.at_equal_calls
    places = {id(entry.setting): place for place, entry in enumerate(final.entries)} if final else {}
    marks = (
        {id(final.best.setting): "best", **{id(entry.setting): "may be as good" for entry in final.close}}
        if final
        else {}
    )
    at_equal = {id(entry.setting): entry.score.shown() for entry in equal.entries} if equal else {}

    def row(setting: Setting) -> list[str]:
        name = name_of({key: value for key, value in setting.values.items() if not changes_problem(key, setting)})
        cells = [name, marks.get(id(setting), ""), wording.status(setting), wording.run_numbers(setting)]
        cells += str(len(setting.samples)), wording.calls(setting), *map(setting.shown, measures)
        return cells + [at_equal.get(id(setting), "")] * bool(equal)

    header = ["setting", "", "status", "#", "samples", "oracle calls", *map(wording.heading, measures)]
    header += [f"{equal.measure} at {equal.calls:,.0f} calls"] if equal else []
    settings = sorted(verdict.contest.settings, key=lambda setting: places.get(id(setting), len(places)))
    return wording.Rows(header, [*map(row, settings)])
