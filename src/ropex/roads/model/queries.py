"""A choice of trips by the links that they use."""

from typing import Any, NamedTuple


class Query(NamedTuple):
    """A route is selected if the `hits` of its links add up to `needed`, or more."""

    name: str
    hits: Any  # for each link, in the order of the file
    needed: int = 1
    ends: tuple[int, int] | None = None  # the nodes, if it asks for one link, or for parallel ones
