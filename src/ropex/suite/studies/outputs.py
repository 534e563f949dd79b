"""A study's files, and what it prints."""

import base64
import io
import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ropex.errors import InputError
from ropex.suite import terminal
from ropex.suite.config.settings import Node
from ropex.suite.files import read_json, replacing, write_json, write_rows, write_text
from ropex.suite.runs.code import own_digest
from ropex.suite.runs.inputs import file_digest
from ropex.suite.studies import cache, table, wording
from ropex.suite.studies.design import TUNING_SEEDS, WITHOUT_ANSWER
from ropex.suite.studies.results import BEST, CHOICES, CLOSE, DEFAULT, TUNED, Final, Results, in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Files(NamedTuple):
    results: str = "results.csv"
    trials: str = "tuning.csv"
    problems: str = "problems.csv"
    curves: str = "curves.pdf"
    profile: str = "profile.pdf"
    table: str = "table.tex"
    page: str = "report.html"


FILES, SIGNATURE = Files(), "ropex study"
_WRITTEN = "written.json"  # in the cache: what the files were last made from
MOST_PRINTED = 60  # rows of the table


def refuse_foreign_files(folder: Path) -> None:
    page, taken = folder / FILES.page, [name for name in FILES if (folder / name).exists()]
    is_ours = (folder / cache.FOLDER / _WRITTEN).exists() or (
        page.is_file() and SIGNATURE.encode() in page.read_bytes()
    )
    if taken and not is_ours:
        reason = f"holds {', '.join(taken)}, which no study wrote and this one would overwrite"
        raise InputError(str(folder), f"{reason}. Choose another hydra.sweep.dir, or move that away")


def write(results: Results) -> bool:
    """Returns whether anything had changed."""
    study, folder = results.study, results.study.folder
    ids = [(entry.problem, entry.method, entry.summary["id"], results.facts[entry.problem]["id"]) for entry in results]
    origin = cache.digest(ids, list(study.methods), study.protocol, own_digest(__name__))
    note = folder / cache.FOLDER / _WRITTEN
    if read_json(note) == _state(folder, origin):
        return False
    write_json(note, {"origin": ""})  # It claims the folder, should the rest be cut short.
    problems = list(_problem_rows(results))
    write_rows(folder / FILES.results, list(_result_rows(results)))
    write_rows(folder / FILES.trials, list(_trial_rows(results)), ["problem", "method", "setting", "relative_error"])
    write_rows(folder / FILES.problems, problems)
    write_text(folder / FILES.table, table.as_latex(results))
    write_text(folder / FILES.page, _page(results, problems, _write_figures(results)))
    write_json(note, _state(folder, origin))
    return True


def _state(folder: Path, origin: str) -> Node:
    return {"origin": origin, **{name: file_digest(folder / name) for name in FILES}}


def _run_row(final: Final, replication: int) -> Node:
    run = final.runs[min(replication, len(final.runs) - 1)]
    inner, outer = run.get("calls", (math.nan, math.nan))
    has_answer = run["status"] not in WITHOUT_ANSWER
    return {
        "relative_error": run["error"] if has_answer else math.nan,
        "oracle_calls_inner": inner,
        "oracle_calls_outer": outer,
        "seconds": run.get("seconds", math.nan),
        "status": run["status"],
        **(run.get("measures", {}) if has_answer else {}),
        **{f"{gap}_kind": kind for gap, kind in run.get("gap_kinds", {}).items()},
        "solver": run.get("solver", ""),
        "message": run["message"],
        "warnings": " ".join(run.get("warnings", ())),
    }


def _result_rows(results: Results) -> Iterator[Node]:
    for entry in results:
        for replication in range(results.study.protocol.replications):
            tuned, default = (_run_row(entry.finals[choice], replication) for choice in (TUNED, DEFAULT))
            row = {"problem": entry.problem, "method": entry.method, "replication": replication}
            row |= {"seed": results.study.protocol.seed, "setting": entry.setting}
            row |= {"at_edge": " ".join(entry.summary["edge"]), **tuned}
            row |= {f"{DEFAULT}_{key}": value for key, value in default.items()}
            yield row | {"estimated_constants": " ".join(results.facts[entry.problem]["estimated"])}


def _trial_rows(results: Results) -> Iterator[Node]:
    for entry in results:
        for trial in entry.summary["trials"]:
            yield {
                "problem": entry.problem,
                "method": entry.method,
                "setting": in_words(trial["setting"]),
                "relative_error": trial["error"] if math.isfinite(trial["error"]) else math.nan,
                "is_chosen": trial["setting"] == entry.summary["setting"],
                "seed": results.study.protocol.seed + TUNING_SEEDS,
                "replications": trial["replications"],
                "oracle_calls_inner": trial["calls"],
                "status": trial["status"],
                "message": trial["message"],
            }


def _problem_rows(results: Results) -> Iterator[Node]:
    for problem in results.entries:
        facts = results.facts[problem]
        yield {
            "problem": problem,
            "variables": facts["variables"],
            "noisy": facts["noisy"],
            "solution": "not known, since " * (facts["solution"] is None) + facts["origin"],
            "estimated_constants": " ".join(f"{name}={value:.4g}" for name, value in facts["estimated"].items()),
        }


def _write_figures(results: Results) -> dict[str, list[str]]:
    """Returns their pages as pictures for the report."""
    from ropex.plots import paper

    methods, folder = list(results.study.methods), results.study.folder
    curves = {
        problem: {
            one.method: paper.Curve(*curve) for one in results.entries[problem] if (curve := one.finals[TUNED].curve())
        }
        for problem in results.measured
    }
    profiles = {choice: results.ratios(choice) for choice in CHOICES}
    with paper.in_paper_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return {
            "curves": _write_pages(folder / FILES.curves, paper.draw_curves(methods, curves)),
            "profile": _write_pages(folder / FILES.profile, [paper.draw_profiles(methods, profiles)]),
        }


def _write_pages(path: Path, pages: Iterable["Figure"]) -> list[str]:
    from matplotlib.backends.backend_pdf import PdfPages

    pictures = []
    with (
        replacing(path, binary=True) as file,
        PdfPages(file, metadata={"Creator": SIGNATURE, "CreationDate": None}) as pdf,
    ):
        for page in pages:
            pdf.savefig(page)
            page.savefig(picture := io.BytesIO(), format="png", dpi=240)
            pictures.append(base64.b64encode(picture.getvalue()).decode())
    return pictures


def _page(results: Results, problems: list[Node], pictures: dict[str, list[str]]) -> str:
    from ropex.suite.pages import rendered

    blocks = list(table.blocks(results))
    return rendered(
        "studies/report.html.jinja",
        title=f"Results of {results.study.folder.name}",
        signature=SIGNATURE,
        protocol=wording.protocol(results),
        blocks=blocks,
        legend=table.legend(results),
        notes=table.notes(blocks),
        pictures=pictures,
        problems=problems,
        remarks=list(wording.remarks(results)),
        warnings=list(wording.warnings(results)),
        files=FILES,
    )


def show(results: Results) -> None:
    if sum(map(len, results.entries.values())) <= MOST_PRINTED:
        blocks, marks = list(table.blocks(results)), {BEST: " best", CLOSE: " may be as good", "": ""}
        rows = [
            [f"{block.problem} {block.flags}" * (index == 0), entry.method]
            + [f"{cell}{marks[cell.mark]}" for cell in cells]
            + [f"{entry.setting} {cells[1].flag}"]
            for block in blocks
            for index, (entry, cells) in enumerate(block.rows)
        ]
        terminal.table(["problem", "method", "error by default", "error when tuned", "tuned setting"], rows)
        for flag, note in table.notes(blocks).items():
            terminal.say(f"{flag} {note}")
    for text in wording.remarks(results):
        terminal.warn(text)
    terminal.say(f"Report: {terminal.shown(results.study.folder / FILES.page)}")
    terminal.say(f"Beside it: {', '.join(name for name in FILES if name != FILES.page)}")
