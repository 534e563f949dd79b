"""The option `select_links`: single links, and sets of which a route uses all or any."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ropex.errors import InputError, choice
from ropex.roads.formats.classes import is_pair, named_links
from ropex.roads.model.network import Network
from ropex.roads.model.queries import Query

_KEY = "select_links"


def read_queries(network: Network, entries: object) -> list[Query]:
    if not _is_list(entries):
        raise InputError(_KEY, f"must be a list of pairs such as [[10, 15], [3, 4]], got {entries!r}")
    assert isinstance(entries, Sequence)
    queries = [query for entry in entries for query in _queries(network, entry)]
    hits: dict[str, Any] = {}
    for query in queries:
        if not np.array_equal(hits.setdefault(query.name, query.hits / query.needed), query.hits / query.needed):
            raise InputError(_KEY, f"has two queries with the name {query.name}")
    return queries


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)


def _queries(network: Network, entry: Any) -> list[Query]:
    if _is_list(entry) and not is_pair(entry):
        entry = {"all": entry}
    if not isinstance(entry, Mapping):
        return by_direction(network, _marked(network, entry), "" if is_pair(entry) else f"link {entry}: ")
    rules = [key for key in entry if choice(_KEY, key, ("all", "any", "name")) != "name"]
    if len(rules) != 1 or not _is_list(links := entry[rules[0]]) or not len(links):
        raise InputError(_KEY, f"a set needs one list of links, as in {{any: [[1, 2], [3, 4]]}}, got {entry!r}")
    marks = [_marked(network, link) for link in links]
    spelt = [f"{link[0]} -> {link[1]}" if is_pair(link) else f"link {link}" for link in links]
    name = str(entry.get("name", f"{rules[0]} of {', '.join(spelt)}"))
    if rules == ["any"]:
        return [Query(name, np.any(marks, axis=0).astype(np.int64))]
    for words, marked in zip(spelt, marks, strict=True):  # Each must be one that a route cannot use twice.
        if len({frozenset(ends) for ends in _ends(network, marked)}) > 1:
            raise InputError(_KEY, f"{words} is the id of links between different nodes. Give one by its nodes")
    return [Query(name, np.sum(marks, axis=0), len(marks))]


def _marked(network: Network, link: object) -> Any:
    return named_links(_KEY, link, network.links, network.numbers())


def _ends(network: Network, marked: Any) -> list[tuple[int, int]]:
    return sorted(set(zip(network.links["from"][marked].tolist(), network.links["to"][marked].tolist(), strict=True)))


def by_direction(network: Network, marked: Any, prefix: str = "") -> list[Query]:
    """A query for each direction of the marked links. Parallel links count together."""
    tails, heads = network.links["from"], network.links["to"]
    return [
        Query(
            prefix + network.spelt(ends), (marked & (tails == ends[0]) & (heads == ends[1])).astype(np.int64), 1, ends
        )
        for ends in _ends(network, marked)
    ]
