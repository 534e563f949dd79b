"""Linear and quadratic programs from MPS, QPS, LP and MATLAB files.

A scanner for each text format makes a `Transcript`. HiGHS reads its text, and the two readings must agree.
"""

import re
from pathlib import Path

from ropex.errors import InputError
from ropex.files.programs.highs import read_transcript
from ropex.files.programs.lp import scan_lp
from ropex.files.programs.matlab import read_arrays
from ropex.files.programs.mps import scan_mps
from ropex.files.programs.program import Program
from ropex.files.text import read_lines

SCANNERS = {".mps": scan_mps, ".qps": scan_mps, ".sif": scan_mps, ".lp": scan_lp}


def read_program(path: Path) -> Program:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if path.suffix.lower() in (".mat", ".npz"):
        return read_arrays(path)
    if suffix not in SCANNERS:
        raise InputError(str(path), "must end in .mps, .qps or .lp, with or without .gz, or in .mat")
    warnings: list[str] = []
    lines = [line if line.isascii() else re.sub(r"\s", " ", line) for line in read_lines(path, True, warnings)]
    program = read_transcript(SCANNERS[suffix](path, lines))
    program.warnings[:0] = warnings
    return program
