"""Turns that the files ban or penalise. No route is kept from them, so an answer stands only if no trip takes one."""

from typing import NamedTuple


class Turn(NamedTuple):
    """From one link onto the next, by their places in the file."""

    layer: int  # the place of the class that it holds for
    entering: int
    leaving: int
    source: str  # the file's name
    rule: str  # what the file says of it
