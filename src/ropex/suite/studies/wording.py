"""A study's protocol, and what went amiss in it, in words."""

import math
from collections.abc import Iterable, Iterator

from ropex import __version__
from ropex.errors import some_of
from ropex.suite.comparison.scores import CONFIDENCE
from ropex.suite.grouping import grouped
from ropex.suite.studies.results import DEFAULT, TUNED, Entry, Final, Results


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def protocol(results: Results) -> str:
    """One paragraph, for a paper's section on its experiments."""
    study, terms, facts = results.study, results.study.protocol, results.facts.values()
    processors = sorted({name for entry in results for name in entry.summary["processors"]})
    sentences = [
        f"We compare {counted(len(study.methods), 'method')} on {counted(len(study.problems), 'problem')},",
        f"with ropex {__version__}. Each run gets at most {terms.evaluations:,} samples of F and as many of H.",
        f"It also gets at most {terms.time_limit or 0:g} s." * bool(terms.time_limit),
        f"On each problem, each method tries at most {counted(terms.trials, 'setting')} of its grid, with",
        f"{counted(terms.tuning_replications, 'replication')} each.",
        "That of the least mean final error is its tuned setting.",
        f"The default and the tuned setting are then run {counted(terms.replications, 'time')}, on seeds that tuning "
        "did not use and that all methods share. Without randomness, one run stands for all.",
        "The error is the distance from the selected solution x*, over that of the start.",
        "Where x* is not given, it is computed from the mean operators, and checked at both levels."
        * any(one["origin"] == "computed" for one in facts),
        "Where it is not known, the error is the greater of the two absolute gaps, each over its value at the start."
        * any(one["is_measured"] and one["solution"] is None for one in facts),
        "Constants that a problem does not state are estimated from probes between the start and x*, at no charge, "
        "and all methods get the same." * any(one["estimated"] for one in facts),
        f"Intervals are Student's at {CONFIDENCE:.0%}. Each method is held against the best by a paired t-test on the "
        "logarithms of the errors, at that level and with Bonferroni's correction for the number of others.",
        "Seconds are those of one replication alone on one thread, without compiling and measuring"
        + f" ({' and '.join(processors)})" * bool(processors)
        + ". Built-in methods are compiled, and a generator runs in Python.",
    ]
    return " ".join(filter(None, sentences))


def remarks(results: Results) -> Iterator[str]:
    """What a reader of the table must know."""
    for problem, facts in results.facts.items():
        yield from (f"{problem}: {text}" for text in facts["warnings"])
        if not facts["is_measured"]:
            cure = "If you know it, state it in the problem's Reference"
            yield f"{problem} has no error to measure or tune by. x* is not known, since {facts['origin']}. {cure}."
    trials = results.study.protocol.trials
    for method, entrant in results.study.methods.items():
        size = max(math.prod(map(len, (grid or {}).values())) for grid in (entrant.grid, entrant.noisy_grid))
        if size > trials:
            yield f"The grid of {method} has {size:,} settings, and was thinned evenly to fit trials={trials}."
    yield from _gathered(
        (entry.method, failure["status"] + when, entry.problem, failure["message"])
        for entry, when, final in _finals(results)
        if (failure := final.failure)
    )


def warnings(results: Results) -> Iterator[str]:
    """Those of the final runs, such as that a method's theory does not cover a problem."""
    return _gathered(
        (entry.method, f"warned{when}", entry.problem, text)
        for entry, when, final in _finals(results)
        for text in final.warnings
    )


def _finals(results: Results) -> Iterator[tuple[Entry, str, Final]]:
    for entry in results:
        if entry.summary["is_default"]:
            yield entry, "", entry.finals[DEFAULT]
        else:
            yield entry, " at its default", entry.finals[DEFAULT]
            yield entry, " when tuned", entry.finals[TUNED]


def _gathered(events: Iterable[tuple[str, str, str, str]]) -> Iterator[str]:
    """One line for each method and kind of event, with the first message."""
    for group in grouped(events, lambda event: event[:2]):
        (method, what, _, message), problems = group[0], list(dict.fromkeys(event[2] for event in group))
        yield f"{method} {what} on {some_of(problems)}{', the first' * (len(problems) > 1)}: {message}"
