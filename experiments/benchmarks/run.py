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
    "programs": "Public linear and quadratic programs",
    "selection": "Raw tables, games and units",
    "standard": "Standard problems at their real size",
    "smooth": "The adaptive method on smooth problems",
    "sampled": "Sampled problems",
    "rough": "The adaptive method on noisy and nonsmooth problems",
    "rival": "Against Regularization-Methods-for-HVIs",
    "sparse": "A million variables",
    "roads": "Road networks",
    "regions": "Whole regions",
}


def main(*names: str) -> None:
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MLFLOW_DISABLE_TELEMETRY="true")
    from ropex.suite.runs import record

    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"No benchmark {', '.join(unknown)}. There are: {', '.join(SECTIONS)}")
    hardware, versions = record.hardware(), record.versions()
    head = (
        "# Performance\n\nTo learn how long ropex takes on a problem like yours, and how accurate it is there, find "
        "the section for its kind. [The ranking](ranking.md) compares the first-order methods with each other.\n\n"
        "`make benchmark` measures all of this and writes this page. `make benchmark ONLY=loop` "
        f"renews one section, of: {', '.join(SECTIONS)}.\n\nHardware: {hardware['processor']}, {hardware['cores']} "
        f"cores, {hardware['memory_gb']:.0f} GB, {hardware['system']}. Python {versions['python']}, NumPy "
        f"{versions['numpy']}, Numba {versions['numba']}. BLAS has one thread, and no time includes compiling. "
        "Timings on a shared machine vary by tens of percent.\n"
    )
    for name in names or SECTIONS:
        text = importlib.import_module(f"experiments.benchmarks.{name}").section()
        if text is None:
            continue
        print(f"## {SECTIONS[name]}\n\n{text}\n", flush=True)
        page = PAGE.read_text(encoding="utf-8") if PAGE.exists() else ""
        bodies = dict(re.findall(r"^## (.*?)\n\n(.*?)\n*(?=^## |\Z)", page, re.MULTILINE | re.DOTALL))
        bodies[SECTIONS[name]] = text
        sections = [f"## {title}\n\n{bodies[title]}\n" for title in SECTIONS.values() if title in bodies]
        PAGE.write_text("\n".join([head, *sections]), encoding="utf-8", newline="\n")
