"""The table of errors, as cells that LaTeX, the page and the terminal each set in their own way."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ropex.suite.comparison.scores import CONFIDENCE, ROUNDING_SHARE
from ropex.suite.studies.results import BEST, CHOICES, CLOSE, TUNED, Entry, Final, Results

EDGE, ESTIMATED, BY_GAPS = "†", "‡", "§"
MOST_ROWS = 44  # of one tabular, so that it fits a page
NOTES = {
    EDGE: "The tuned setting is at the edge of its grid.",
    ESTIMATED: "Some of its constants are estimated.",
    BY_GAPS: "Measured by its gaps, since no solution is known.",
}
_SYMBOLS = {EDGE: r"\dagger", ESTIMATED: r"\ddagger", BY_GAPS: r"\S"}
_TABLE = r"""%% Written by ropex study. It needs \usepackage{booktabs}.
\begingroup\footnotesize\centering
\setlength{\tabcolsep}{4pt}
\edef\ropexwidth{\ifdim\linewidth<%(width)s \the\linewidth\else %(width)s\fi}
\def\ropexragged{\setlength{\rightskip}{0pt plus 1fil}}
%(tabulars)s
\parbox{\ropexwidth}{%(remarks)s}\par
\endgroup
"""
_TABULAR = r"""\begin{tabular}{@{}p{\dimexpr\ropexwidth-20.5em\relax}r@{\quad}r@{\enspace}}
\toprule
Method & Default & Tuned \\
%s
\bottomrule
\end{tabular}\par\smallskip"""


class Cell(NamedTuple):
    digits: str  # or a word, where there is no error
    exponent: int | None = None
    half_width: str = ""
    is_bound: bool = False
    mark: str = ""
    flag: str = ""

    def __str__(self) -> str:
        if self.exponent is None:
            return self.digits
        digits = f"({self.digits} ± {self.half_width})" if self.half_width else self.digits
        return f"{'< ' * self.is_bound}{digits}e{self.exponent:+03d}"

    @property
    def latex(self) -> str:
        if self.exponent is None:
            return self.digits
        digits = rf"({self.digits}{{\pm}}{self.half_width})" if self.half_width else self.digits
        number = rf"{'{<}' * self.is_bound}{digits}{{\cdot}}10^{{{self.exponent}}}"
        text = {BEST: rf"{{\boldmath${number}$}}", CLOSE: rf"\underline{{${number}$}}"}.get(self.mark, f"${number}$")
        return text + r"\rlap{$^\dagger$}" * bool(self.flag)


class Block(NamedTuple):
    problem: str
    flags: str
    rows: list[tuple[Entry, list[Cell]]]


def blocks(results: Results) -> Iterator[Block]:
    for problem, entries in results.entries.items():
        facts, marks = results.facts[problem], {choice: results.marks(problem, choice) for choice in CHOICES}
        flags = ESTIMATED * bool(facts["estimated"]) + BY_GAPS * (facts["is_measured"] and facts["solution"] is None)
        rows = []
        for entry in entries:
            cells = [_cell(entry.finals[choice], marks[choice].get(entry.method, "")) for choice in CHOICES]
            is_at_edge = entry.summary["edge"] and entry.finals[TUNED].score
            rows.append((entry, [cells[0], cells[1]._replace(flag=EDGE if is_at_edge else "")]))
        yield Block(problem, flags, rows)


def _cell(final: Final, mark: str) -> Cell:
    """The mean and the half-width of its interval share one power of ten."""
    if final.score is None:
        return Cell(final.failure["status"] if final.failure else "not measured")
    value, _, high = final.score.mean
    if final.is_at_floor:
        exponent = math.floor(math.log10(value) + 1e-9)
        return Cell(str(math.ceil(value / 10**exponent - 1e-6)), exponent, is_bound=True, mark=mark)
    exponent, half = int(f"{value:.2e}".partition("e")[2]), high - value
    # Rounded up, so that a narrow interval does not read as none.
    width = f"{math.ceil(100 * half / 10**exponent) / 100:.2f}" if half > ROUNDING_SHARE * value else ""
    return Cell(f"{value / 10**exponent:.2f}", exponent, width, mark=mark)


def legend(results: Results) -> str:
    count = results.study.protocol.replications
    runs = f"the mean of {count} runs with its {CONFIDENCE:.0%} interval" if count > 1 else "of one run"
    is_random = any(final.runs[0]["is_random"] for entry in results for final in entry.finals.values())
    return (
        f"Relative error after at most {results.study.protocol.evaluations:,} oracle calls"
        + f": {runs}" * is_random
        + ". The least is bold."
        + " Those that a paired test cannot tell from it are underlined." * is_random
    )


def notes(found: list[Block]) -> dict[str, str]:
    used = "".join(block.flags + "".join(cells[1].flag for _, cells in block.rows) for block in found)
    return {flag: text for flag, text in NOTES.items() if flag in used}


def as_latex(results: Results) -> str:
    """Tabulars that need only booktabs, for a document's own float. Long names wrap, and a long table is split."""
    from pylatexenc.latexencode import UnicodeToLatexEncoder

    encode = UnicodeToLatexEncoder(unknown_char_policy="replace", unknown_char_warning=False).unicode_to_latex
    found, parts = list(blocks(results)), [list[str]()]

    def name(text: str) -> str:
        return r"\ropexragged{" + encode(text).replace(r"\_", r"\_\allowbreak{}") + "}"

    for block in found:
        flags = f"$^{{{''.join(_SYMBOLS[flag] for flag in block.flags)}}}$" * bool(block.flags)
        lines = [rf"\midrule\multicolumn{{3}}{{@{{}}p{{\ropexwidth}}@{{}}}}{{\itshape{name(block.problem)}{flags}}} \\"]
        lines += [rf"{name(entry.method)} & {cells[0].latex} & {cells[1].latex} \\" for entry, cells in block.rows]
        if parts[-1] and len(parts[-1]) + len(lines) > MOST_ROWS:
            parts.append([])
        parts[-1] += lines
    remarks = [encode(legend(results)), *(f"$^{_SYMBOLS[flag]}${note}" for flag, note in notes(found).items())]
    width = max(3.25, 2.45 + 0.065 * max(map(len, results.study.methods)))  # in inches, where the page has them
    tabulars = [_TABULAR % "\n".join(lines) for lines in parts]
    return _TABLE % {"width": f"{width:.2f}in", "tabulars": "\n".join(tabulars), "remarks": " ".join(remarks)}
