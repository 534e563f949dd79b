"""A program file with safe names in place of the user's, and a tally of what it states."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ropex.errors import InputError, some_of
from ropex.files.text import at, plain_number

COST = -1  # in place of a row's number, for the entries of a lone objective
# Gurobi writes this AbsTol unless told otherwise. For a continuous program it is a tolerance on reduced costs.
USUAL_SLACK = 1e-6


class Objective(NamedTuple):
    """One of several. HiGHS gets it as a row."""

    row: int
    priority: float
    weight: float


@dataclass
class Transcript:
    """Column j is called xj in `text`, and row i is called ri."""

    path: Path
    suffix: str
    text: list[tuple[int, str]] = field(default_factory=list)  # each line with its number in the file
    columns: dict[str, int] = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)
    entries: list[tuple[int, int, float]] = field(default_factory=list)  # row, column and value
    products: dict[tuple[int, int], float] = field(default_factory=dict)  # the upper triangle of Q, in xᵀ Q x / 2
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)  # of each row that is no objective
    # For "lower" or "upper" and a column: the value that was stated last, and its line.
    bounds: dict[tuple[str, int], tuple[float, int]] = field(default_factory=dict)
    constants: dict[int, float] = field(default_factory=dict)  # of the objectives, by their rows
    objectives: list[Objective] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    maximises: bool = False
    whole: dict[str, int] = field(default_factory=dict)  # the variables that are not continuous, with their lines

    def error(self, line: int, reason: str) -> InputError:
        return InputError(at(self.path, line), reason)

    def number(self, line: int, word: str) -> float:
        try:
            if not math.isnan(value := plain_number(word)):
                return value
        except ValueError:
            pass
        raise self.error(line, f"has {word} where a number must be")

    def add_row(self, name: str) -> int:
        self.rows.append(name)
        return len(self.rows) - 1

    def add_entry(self, line: int, row: int, column: int, value: float) -> None:
        if math.isinf(value):
            raise self.error(line, "has an infinite coefficient")
        self.entries.append((row, column, value))

    def add_product(self, first: int, second: int, value: float) -> None:
        pair = min(first, second), max(first, second)
        self.products[pair] = self.products.get(pair, 0.0) + value

    def add_objective(self, line: int, name: str, priority: float, weight: float, slacks: tuple[float, float]) -> int:
        """`slacks` are Gurobi's AbsTol and RelTol."""
        if slacks[0] > USUAL_SLACK or slacks[1]:
            reason = f"lets later objectives worsen {name}, by AbsTol={slacks[0]:g} or RelTol={slacks[1]:g}"
            raise self.error(line, f"{reason}. Priorities are strict here, so set both to 0")
        self.objectives.append(Objective(self.add_row(name), priority, weight))
        return self.objectives[-1].row

    def finished(self) -> "Transcript":
        """After the checks that need the whole file."""
        if not self.columns:
            raise InputError(str(self.path), "has no variables")
        if whole := list(self.whole):
            reason = f"has integer or semi-continuous variables: {some_of(whole)}"
            raise self.error(self.whole[whole[0]], f"{reason}. ropex solves continuous programs only")
        for (side, column), (value, line) in self.bounds.items():
            if side == "upper" and value < 0 and ("lower", column) not in self.bounds:
                reason = f"{list(self.columns)[column]} has the upper bound {value:g}, below the lower bound of 0"
                raise self.error(line, f"{reason}. Solvers differ on what that means, so state its lower bound")
        return self
