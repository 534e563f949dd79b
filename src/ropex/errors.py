"""The errors that users see, and the checks of single values that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

MOST_NAMED = 5  # in a message that lists names


class RopexError(Exception):
    """A failure whose message says all that the user needs, so it is shown without a traceback."""


class InputError(RopexError, ValueError):
    """Bad input. `key` is the argument, the config key, or the file and line at fault."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}"


class NumericalError(RopexError, ArithmeticError):
    """A run reached NaN or infinity."""


def causes(error: BaseException) -> list[BaseException]:
    """An error and those that led to it, the root last. The links may form a cycle."""
    chain = [error]
    while (deeper := chain[-1].__cause__ or chain[-1].__context__) is not None and deeper not in chain:
        chain.append(deeper)
    return chain


def number(
    key: str, value: Any, *, least: float = -math.inf, above: float = -math.inf, below: float = math.inf
) -> float:
    """Return `value` as a finite float within the limits."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_real and least <= value and above < value < below:
        return float(value)
    limits = [(">=", least), (">", above), ("<", below)]
    allowed = " and".join(f" {sign} {limit:g}" for sign, limit in limits if math.isfinite(limit))
    raise InputError(key, f"must be a finite number{allowed}, got {value!r}")


def whole(key: str, value: Any, *, least: int = 1, most: int = 2**53) -> int:
    """Return `value` as an int within the limits. A whole float such as 1e6 is accepted."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_real and least <= value <= most and value == int(value):
        return int(value)
    limit = f" and <= {most}" if is_real and value > most else ""
    raise InputError(key, f"must be a whole number >= {least}{limit}, got {value!r}")


def suggestion(word: str, allowed: Iterable[str]) -> str:
    """Name the allowed words, and the one that `word` is closest to."""
    allowed = list(allowed)
    close = difflib.get_close_matches(word, allowed, n=1)
    return (f"Did you mean {close[0]}? " if close else "") + f"Allowed: {', '.join(allowed) or 'none'}"


def choice(key: str, value: Any, allowed: Iterable[str]) -> str:
    """Return `value` if it is one of the allowed words."""
    allowed = list(allowed)
    if value not in allowed:
        raise InputError(key, f"{value!r} is not known. {suggestion(str(value), allowed)}")
    return str(value)


def name_list(key: str, value: Any) -> list[str]:
    """Return `value` as a list of texts. One alone is such a list, and so is None."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    items = list(value) if is_list else [] if value is None else [value]
    if not all(isinstance(item, str) for item in items):
        raise InputError(key, f"must be a list of names, got {value!r}")
    return items


def some_of(names: Sequence[str]) -> str:
    """The first few, for a message."""
    return ", ".join(names[:MOST_NAMED]) + f" and {len(names) - MOST_NAMED:,} more" * (len(names) > MOST_NAMED)
