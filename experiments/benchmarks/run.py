"""Run the benchmarks, and rewrite their sections of docs/performance.md."""

import importlib
import os
import re
import sys
from pathlib import Path

PAGE = Path("docs/performance.md")
SECTIONS = {
    "loop": "The loop",
    "suite": "Runs and sweeps",
    "stress": "Hard problems with planted answers",
    "programs": "Public linear and quadratic programs",
    "selection": "Raw tables, games and units",
    "standard": "Standard problems at their real size",
    "smooth": "The adaptive method on smooth problems",
    "sampled": "Sampled problems",
    "rough": "The adaptive method on noisy and nonsmooth problems",
    "models": "The size of fitted models",
    "rival": "Against Regularization-Methods-for-HVIs",
    "sparse": "A million variables",
    "roads": "Road networks",
    "regions": "Whole regions",
}
HEAD = (
    "# Performance\n\nTo learn how long ropex takes on a problem like yours, and how accurate it is there, find "
    "the section for its kind. [The ranking](ranking.md) compares the first-order methods with each other.\n\n"
    "`make benchmark` measures all of this and writes this page. `make benchmark ONLY=loop` "
    f"renews one section, of: {', '.join(SECTIONS)}.\n\nEach section ends with the machine that measured it. BLAS has "
    "one thread, and no time includes compiling. Timings on a shared machine vary by tens of percent. "
    "Another processor rounds differently, which on a badly conditioned problem can change the time or the error "
    "several times over.\n"
)


def main(*names: str) -> None:
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MLFLOW_DISABLE_TELEMETRY="true")
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"No benchmark {', '.join(unknown)}. There are: {', '.join(SECTIONS)}")
    for name in names or SECTIONS:
        text = importlib.import_module(f"experiments.benchmarks.{name}").section()
        if text is None:
            continue
        print(f"## {SECTIONS[name]}\n\n{text}\n", flush=True)
        page = PAGE.read_text(encoding="utf-8") if PAGE.exists() else ""
        PAGE.write_text(with_section(page, name, text), encoding="utf-8", newline="\n")


def with_section(page: str, name: str, text: str) -> str:
    """The page with one section as this machine has measured it. The others keep their figures and their machines."""
    bodies = dict(re.findall(r"^## (.*?)\n\n(.*?)\n*(?=^## |\Z)", page, re.MULTILINE | re.DOTALL))
    bodies[SECTIONS[name]] = f"{text}\n\n{_machine()}"
    return "\n".join([HEAD, *(f"## {title}\n\n{bodies[title]}\n" for title in SECTIONS.values() if title in bodies)])


def _machine() -> str:
    import numpy as np  # It must not load before `main` has limited its threads.

    from ropex.suite.runs import record

    hardware, versions = record.hardware(), record.versions()
    # A virtual machine gives processors of several generations the same name.
    vectors = ", ".join(np.show_config(mode="dicts")["SIMD Extensions"].get("found", []))
    return (
        f"Machine: {hardware['processor']}, {hardware['cores']} cores with {vectors or 'plain instructions'}, "
        f"{hardware['memory_gb']:.0f} GB, {hardware['system']}. "
        f"Python {versions['python']}, NumPy {versions['numpy']}, Numba {versions['numba']}."
    )
