"""Nodes and zones that files name by text, as GMNS allows. Each name gets a number, and the tables turn it back."""

import re
from collections.abc import Iterable

from ropex.files.table import looks_numeric

# Names are numbered from here on, above any whole number that stands for itself.
FIRST = 2**52
WHOLE = re.compile(r"0|[1-9]\d{0,14}")
BLANKS = ("", "nan", "null", "none", "na")


class Names:
    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.are_text = False  # whether GMNS's id_type says so
        self._doubtful: set[str] = set()

    def offer(self, cells: Iterable[str]) -> None:
        """A column of ids. A word amid numbers is a slip, unless another file has it too, or others have names."""
        ids = {cell for cell in set(cells) if cell.lower() not in BLANKS} - {"0"}
        words = {cell for cell in ids if not looks_numeric(cell)}
        if self.are_text:  # pandas writes 3 as 3.0 in a column with blanks.
            self.add(cell for cell in ids if not WHOLE.fullmatch(re.sub(r"\.0$", "", cell)))
        elif 2 * len(words) > len(ids):
            self.add(cell for cell in ids if not WHOLE.fullmatch(cell))
        elif self.numbers or words & self._doubtful:
            self.add(words)
        else:
            self._doubtful |= words

    def keep_apart(self, keys: Iterable[str]) -> None:
        """The ids of a table's rows. If it has both 3 and 03, the second is a name."""
        keys = set(keys)
        self.add(key for key in keys if re.fullmatch(r"0\d+", key) and (key.lstrip("0") or "0") in keys)

    def add(self, names: Iterable[str]) -> None:
        """In their natural order, so that the order of the rows changes nothing."""
        for name in sorted(set(names) - set(self.numbers), key=_natural):
            self.numbers[name] = FIRST + len(self.numbers)

    def new(self, wanted: str) -> int:
        """The number of a name that is not yet taken."""
        while wanted in self.numbers:
            wanted += "_"
        return self.numbers.setdefault(wanted, FIRST + len(self.numbers))

    def by_number(self) -> dict[int, str]:
        return {number: name for name, number in self.numbers.items()}


def _natural(name: str) -> tuple[list[tuple[int, str]], str]:
    """n2 comes before n10."""
    return [(len(part) if place % 2 else 0, part) for place, part in enumerate(re.split(r"(\d+)", name))], name
