"""The words of an LP file. Gurobi parts them by spaces alone, and other writers by operators too."""

import re
from collections.abc import Iterator
from typing import NamedTuple

GUROBI_MARK = "\\ LP format - for model browsing"
RELATIONS = {"<=": "<=", "=<": "<=", "<": "<=", ">=": ">=", "=>": ">=", ">": ">=", "=": "=", "==": "="}
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_LETTERS = r"[^\s+\-*^<>=:\[\]\\]"
# A name may carry indices, as x[0,-1] does.
_NAME = rf"(?![/\d]){_LETTERS}(?:{_LETTERS}|\[[^\s\]\\]*\])*"
_PLAIN = re.compile(rf"(?P<number>{NUMBER})|(?P<relation>[<>=]+)|(?P<name>{_NAME})|(?P<symbol>\S)")
_SPACED = re.compile(
    rf"(?<!\S)(?:(?P<number>[+-]?{NUMBER})|(?P<relation>[<>=]+)|(?P<symbol>[-+*/\[\]^]|\^2))(?!\S)"
    r"|(?P<name>[^\s:]+)|(?P<colon>:)"
)


class Token(NamedTuple):
    kind: str  # "number", "name", "relation", "eof", or the symbol itself
    text: str
    line: int
    opens_line: bool
    indented: bool


def is_from_gurobi(lines: list[str]) -> bool:
    return any(line.startswith(GUROBI_MARK) for line in lines[:5])


def tokens_of(lines: list[str]) -> Iterator[Token]:
    spaced = is_from_gurobi(lines)
    for number, line in enumerate(lines, 1):
        code = re.split(r"(?<!\S)\\", line)[0] if spaced else line.partition("\\")[0]
        for place, found in enumerate((_SPACED if spaced else _PLAIN).finditer(code)):
            kind, text = found.lastgroup if found.lastgroup in ("number", "name", "relation") else found[0], found[0]
            if text == "^2":
                yield from (Token(*part, number, False, True) for part in (("^", "^"), ("number", "2")))
            else:
                yield Token(kind or "", text, number, place == 0, line[0].isspace())
    yield Token("eof", "the end of the file", len(lines), True, False)
