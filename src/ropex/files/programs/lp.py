"""Scan an LP file. A word is a keyword only where the grammar has no room for a name."""

import itertools
import math
import re
from pathlib import Path

from ropex.errors import InputError
from ropex.files.programs.lp_tokens import NUMBER, RELATIONS, Token, is_from_gurobi, tokens_of
from ropex.files.programs.transcript import COST, Transcript

_SPELLINGS = {
    "min": "min, minimize, minimise, minimum",
    "max": "max, maximize, maximise, maximum",
    "st": "st, st., s.t., subject to, such that, lazy constraints",
    "bounds": "bounds, bound",
    "whole": "general, generals, gen, integer, integers, binary, binaries, bin, semi, semis, semi-continuous, "
    "semi - continuous",
    "unsupported": "sos, user cuts, general constraints, pwlobj, scenario",
    "end": "end",
}
HEADINGS = {tuple(text.split()): section for section, texts in _SPELLINGS.items() for text in texts.split(", ")}
SIGNS = {"+": 1.0, "-": -1.0}
INFINITY = ("inf", "infinity")
# The limits that a relation sets, with the variable on its left.
SIDES = {"<=": ("upper",), ">=": ("lower",), "=": ("lower", "upper")}
TURNED = {"<=": ">=", ">=": "<=", "=": "="}
OBJECTIVE_OPTIONS = {"priority": 0.0, "weight": 1.0, "abstol": 0.0, "reltol": 0.0}
_FORTRAN = re.compile(r"(?<![\w.])\d+\.\d*[dD][+-]?\d\d+\s+[^\s<>=+-]")


def scan_lp(path: Path, lines: list[str]) -> Transcript:
    scanner = _Scanner(path, lines)
    for number, line in enumerate(lines, 1):
        # To the LP format, Fortran's 1.0D+02 x is one of a variable D plus two of x.
        if found := _FORTRAN.search(line.partition("\\")[0]):
            raise scanner.out.error(number, f"has the exponent {found[0].split()[0]}. Write it with E")
    return scanner.scan()


def _is_infinity(token: Token) -> bool:
    return token.text.lower().lstrip("+-") in INFINITY


class _Scanner:
    def __init__(self, path: Path, lines: list[str]) -> None:
        self.out, self._tokens, self._at = Transcript(path, ".lp"), list(tokens_of(lines)), 0
        self._from_gurobi = is_from_gurobi(lines)
        self._first_lines: dict[str, int] = {}
        self._written = ""  # the section that the transcript is in
        self._texts: dict[str, list[tuple[int, str]]] = {name: [] for name in ("min", "max", "st", "bounds", "end")}

    def scan(self) -> Transcript:
        section, length = self._heading()
        readers = {"st": self._constraint, "bounds": self._bound, "whole": self._whole}
        while section != "end":
            if section not in (*readers, *(() if self._texts["min"] or self._texts["max"] else ("min", "max"))):
                hint = ". ropex takes linear constraints and continuous variables only" * (section == "unsupported")
                raise self._unexpected("a heading such as Subject To, Bounds or End", hint)
            is_lazy, self._at = self._peek().text.lower() == "lazy", self._at + length
            self._at += is_lazy and self._peek().kind == "number" and not self._peek().opens_line  # How lazy they are
            if section in readers:
                while not self._heading()[0] and self._peek().kind != "eof":
                    readers[section]()
            else:
                self._objectives(section)
            section, length = self._heading()
        self._enter("end")
        self._at += 1
        if self._peek().kind != "eof":
            raise self._error("comes after End, where it would not be read")
        self._note_glued_names()
        self.out.text = [line for text in self._texts.values() for line in text]
        return self.out.finished()

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def _take(self, kind: str, wanted: str) -> Token:
        if (token := self._peek()).kind != kind:
            raise self._unexpected(wanted)
        self._at += 1
        return token

    def _error(self, reason: str) -> InputError:
        return self.out.error(self._peek().line, reason)

    def _unexpected(self, wanted: str, hint: str = "") -> InputError:
        cut = "is cut off: it " * (self._peek().kind == "eof")
        return self._error(f"{cut}has {self._peek().text} where {wanted} must be{hint}")

    def _write(self, text: str) -> None:
        self._texts[self._written].append((self._peek(-1).line, text))

    def _enter(self, section: str) -> None:
        self._written = section
        if not self._texts[section]:
            self._write(section)

    def _heading(self) -> tuple[str, int]:
        """The section that begins here and the length of its heading, if one does."""
        first = self._peek()
        if first.kind != "name" or not first.opens_line or (self._from_gurobi and first.indented):
            return "", 0
        for length in (3, 2, 1):
            words, after = [self._peek(i) for i in range(length)], self._peek(length)
            section = HEADINGS.get(tuple(word.text.lower() for word in words))
            if section is None or words[-1].line != first.line or after.kind == ":" or after.text == "[" * self._at:
                continue
            if not self._at or length == 2:
                return section, length
            is_operand = not after.opens_line and (after.kind != "name" or after.text.lower() == "free")
            # An objective's last term is complete, so no operand can follow it.
            follows_objective = section == "st" and self._written in ("min", "max") and self._peek(-1).kind != "number"
            goes_on = first.indented and not self._tokens[0].indented and after.kind in (*SIGNS, "relation")
            if follows_objective or not (is_operand or (goes_on and first.text in self.out.columns)):
                return section, length
        return "", 0

    def _label(self) -> str:
        if self._peek(1).kind != ":" or self._peek().kind not in ("name", "number"):
            return ""
        self._at += 2
        return self._peek(-2).text

    def _sign(self) -> float:
        sign = 1.0
        if self._from_gurobi and self._peek().kind in SIGNS and self._peek(1).kind in SIGNS:
            raise self._error("has a sign in place of a variable. Rename that variable, or write an MPS file")
        while self._peek().kind in SIGNS:
            sign, self._at = sign * SIGNS[self._peek().kind], self._at + 1
        return sign

    def _value(self) -> float:
        sign = self._sign()
        if _is_infinity(self._peek()):
            return sign * float(self._take("name", "").text)
        return sign * float(self._take("number", "a number").text)

    def _relation(self) -> str:
        if self._peek().text not in RELATIONS:
            raise self._unexpected("+, -, <=, >= or =")
        return RELATIONS[self._take("relation", "").text]

    def _column(self) -> int:
        token = self._take("name", "a variable")
        self._first_lines.setdefault(token.text, token.line)
        return self.out.columns.setdefault(token.text, len(self.out.columns))

    def _objectives(self, sense: str) -> None:
        self.out.maximises = sense == "max"
        self._enter(sense)
        for length in (1, 3):
            if "".join(self._peek(i).text for i in range(length)).lower() == "multi-objectives":
                self._at += length
                while not self._heading()[0]:
                    self._ranked_objective()
                return
        self._label()
        self._terms(COST)

    def _ranked_objective(self) -> None:
        if not (name := self._label()):
            raise self._unexpected("an objective's name and a colon")
        line, words, options = self._peek(-1).line, list[str](), dict(OBJECTIVE_OPTIONS)
        while not self._peek().opens_line:
            words, self._at = [*words, self._peek().text], self._at + 1
        setting = rf"({'|'.join(options)})=([+-]?{NUMBER})"
        if not re.fullmatch(f"(?:{setting})*", text := "".join(words).lower()):
            raise self.out.error(line, "must hold only Priority, Weight, AbsTol and RelTol, with the terms below them")
        options |= {key: float(value) for key, value in re.findall(setting, text)}
        slacks = options["abstol"], options["reltol"]
        row = self.out.add_objective(line, name, options["priority"], options["weight"], slacks)
        self._enter("st")
        self._write(f" r{row}:")
        self._terms(row, is_objective=True)
        self._write(" >= 0")

    def _terms(self, row: int, is_objective: bool = False) -> None:
        is_objective, seen = is_objective or row == COST, set[int]()
        if self._peek().kind == "relation" or (is_objective and (self._heading()[0] or self._peek(1).kind == ":")):
            return
        while True:
            value = self._sign()
            if self._peek().kind == "[":
                self._products(row, value)
            elif self._peek().kind == "number" and not self._has_variable(is_objective):
                self._constant(row, value, is_objective)
            else:
                value *= self._coefficient()
                if (column := self._column()) in seen and self._from_gurobi:
                    last = self._peek(-1)
                    raise self.out.error(last.line, f"has two variables called {last.text}. Name them apart")
                seen.add(column)
                self.out.add_entry(self._peek(-1).line, row, column, value)
                self._write(f" {value:+} x{column}")
            if self._peek().kind not in SIGNS:
                return

    def _has_variable(self, is_objective: bool) -> bool:
        """Whether the number that comes next is a coefficient."""
        self._at += 1
        ends = is_objective and (self._heading()[0] or self._peek(1).kind == ":")
        self._at -= 1
        return self._peek(1).kind in ("name", "*") and not ends

    def _coefficient(self) -> float:
        if self._peek().kind != "number":
            return 1.0
        value = float(self._take("number", "").text)
        self._at += self._peek().kind == "*"
        return value

    def _constant(self, row: int, sign: float, is_objective: bool) -> None:
        if self._from_gurobi:
            reason = f"has {self._peek().text} without a variable, which is how Gurobi writes a variable of that name"
            raise self._error(f"{reason}. Rename it, or write an MPS file")
        value = sign * float(self._take("number", "").text)
        if not is_objective and value:
            raise self.out.error(self._peek(-1).line, "has a constant on the left. Move it to the right")
        self.out.constants[row] = self.out.constants.get(row, 0.0) + value
        if row == COST:
            self._write(f" {value:+}")

    def _products(self, row: int, sign: float) -> None:
        if row != COST:
            raise self._error("has a quadratic term, which only a lone objective may have")
        self._take("[", "")
        self._write(" + [")
        terms = []
        while self._peek().kind != "]":
            value = sign * self._sign() * self._coefficient()
            first = second = self._column()
            if self._peek().kind == "^" and self._peek(1).text == "2":
                self._at += 2
            else:
                self._take("*", "^2 or *")
                second = self._column()
            terms.append((first, second, value))
            self._write(f" {value:+} x{first} " + ("^2" if first == second else f"* x{second}"))
            if self._peek().kind not in (*SIGNS, "]"):
                raise self._unexpected("+, - or ]")
        self._at += 1
        is_halved = self._peek().kind == "/" and self._peek(1).text == "2"
        self._at += 2 * is_halved
        self._write(" ]/2" if is_halved else " ]")
        for first, second, value in terms:
            self.out.add_product(first, second, value * (2 if first == second else 1) / (2 if is_halved else 1))

    def _constraint(self) -> None:
        """A row with a limit on each side becomes two, since HiGHS reads no other kind."""
        self._enter("st")
        name = self._label()
        left = [(self._value(), TURNED[self._relation()])] if self._is_limit() else []
        start = self._at
        self._row(name)
        right = []
        if not left or self._peek().kind == "relation":
            relation = self._relation()
            right = [(self._value(), relation)]
        if left and right and {left[0][1], right[0][1]} != {"<=", ">="}:
            raise self.out.error(self._peek(-1).line, "must have <= on both sides of its terms, or >= on both")
        end = self._at
        for count, (value, relation) in enumerate(left + right):
            if count:
                self._at = start
                self._row(name)
            lower, upper = -math.inf if relation == "<=" else value, math.inf if relation == ">=" else value
            self.out.limits[len(self.out.rows) - 1] = lower, upper
            self._write(f" {relation} {value}")
        self._at = end
        self._end_line()

    def _row(self, name: str) -> None:
        self._write(f" r{(row := self.out.add_row(name))}:")
        self._terms(row)

    def _past_signs(self, ahead: int = 0) -> int:
        return next(i for i in itertools.count(ahead) if self._peek(i).kind not in SIGNS)

    def _is_limit(self) -> bool:
        """Whether a value and a relation come next, and then terms. In `0 <= 5` the 0 is an empty sum."""
        first = self._past_signs()
        is_value = self._peek(first).kind == "number" or _is_infinity(self._peek(first))
        if not is_value or self._peek(first + 1).kind != "relation":
            return False
        term = self._past_signs(first + 2)
        if self._peek(term).kind == "number":
            return self._peek(term + 1).kind in ("name", "*") and not self._peek(term + 1).opens_line
        return self._peek(term).kind == "name" and not _is_infinity(self._peek(term))

    def _end_line(self) -> None:
        if not self._peek().opens_line:
            raise self._unexpected("the end of the line")

    def _bound(self) -> None:
        self._enter("bounds")
        line, limits = self._peek().line, []
        # A variable may be called inf, and then stands beside a value or before the word free.
        other = self._peek(2)
        is_value = _is_infinity(self._peek()) and self._peek(1).kind == "relation"
        if self._peek().kind != "name" or (is_value and other.kind == "name" and self._names_variable(other)):
            limits.append((self._value(), TURNED[self._relation()]))
        column = self._column()
        if not limits and self._peek().text.lower() == "free":
            limits, self._at = [(-math.inf, ">="), (math.inf, "<=")], self._at + 1
        elif not limits or self._peek().kind == "relation":
            relation = self._relation()
            limits.append((self._value(), relation))
        for value, relation in limits:
            self.out.bounds |= {(side, column): (value, line) for side in SIDES[relation]}
            self._write(f" x{column} {relation} {value}")
        self._end_line()

    def _names_variable(self, token: Token) -> bool:
        return not _is_infinity(token) or self._peek(3).kind == "relation"

    def _whole(self) -> None:
        token = self._take("name", "a variable")
        self.out.whole.setdefault(token.text, token.line)

    def _note_glued_names(self) -> None:
        """To Gurobi, x+y and 2x are names. In a file that was edited by hand they may be meant as sums."""
        for name, line in self._first_lines.items() if self._from_gurobi else ():
            parts = [re.sub(f"^{NUMBER}", "", part) for part in re.split(r"[-+*^]", name)]
            if parts != [name] and all(part in self.out.columns for part in parts):
                reason = f"{name} is read as one name, as Gurobi does. If it is meant as a term, add spaces."
                self.out.warnings.append(f"{self.out.path.name}, line {line}: {reason}")
                return
