"""`ropex.solve` at its defaults on public linear and quadratic programs, against a plain script."""

import functools
import sys
from statistics import median

import ropex
from experiments.benchmarks.measuring import error, fastest, figures, seconds
from experiments.data import programs
from experiments.markdown import table

RESIDUAL = 1e-8


def _solve(name: str, exact_costs: bool = True) -> ropex.Solution:
    return ropex.solve(ropex.program(programs.path_of(name), exact_costs=exact_costs))


def section() -> str | None:
    if not programs.FOLDER.is_dir():
        print("Skipping the programs: set ROPEX_PROGRAMS to their folder.", file=sys.stderr)
        return None
    known, errors, times, rows, solved, wrong = programs.references(), [], [], [], 0, 0
    hanging: list[str] = []
    for name in programs.names():
        solution, path = _solve(name), programs.path_of(name)
        if any("exact_costs=false" in text for text in solution.warnings):
            solution, hanging = _solve(name, exact_costs=False), [*hanging, name]
        converged = solution.status == "converged"
        if name in known:
            errors.append(error(solution.x, known[name]) if converged else float("inf"))
            actions = {
                "ours": functools.partial(_solve, name),
                "script": functools.partial(programs.plain_script, path),
            }
            times.append(fastest({who: functools.partial(seconds, action) for who, action in actions.items()}, 3))
        else:
            residuals = programs.residuals(path, solution.x)
            solved, wrong = (
                solved + (converged and max(residuals) <= RESIDUAL),
                wrong + (converged and max(residuals) > RESIDUAL),
            )
            rows.append(
                (name, solution.status, f"{solution.solve_seconds:.2f}", *(f"{value:.0e}" for value in residuals))
            )
    ours, script = (sum(time[who] for time in times) for who in ("ours", "script"))
    right, typical = sum(value <= 1e-5 for value in errors), median(time["ours"] for time in times)
    found = {
        "With a reference: `converged` within 1e-5": f"{right} of {len(errors)}, worst {max(errors):.0e}",
        "Their time in all, and the script's": f"{ours:.1f} s, {script:.1f} s",
        "Their median time": f"{typical:.2f} s",
        f"Without one: `converged` with residuals below {RESIDUAL:g}": f"{solved} of {len(rows)}",
        "Without one: `converged` with larger residuals": str(wrong),
        "Hang on their costs' last digits, say so, and are judged with `exact_costs=false`": ", ".join(hanging),
    }
    return (
        "The optimum of least norm of programs from the Netlib LP collection and from Maros and Mészáros's convex QPs, "
        "in the folder that `ROPEX_PROGRAMS` names. The script solves with HiGHS or Clarabel, fixes what has a "
        "multiplier, and solves again with Clarabel, with no check. Times include reading the file, and for ropex its "
        "check and its measures. A reference is an answer on which two such solves with different settings agreed to "
        "1e-6. Where they did not, HiGHS measures the residuals of ropex's answer, each relative to its terms.\n\n"
        + figures(found)
        + "\n\n"
        + table(["Without a reference", "Status", "Seconds", "Violation", "Inner gap", "Outer gap"], rows)
    )
