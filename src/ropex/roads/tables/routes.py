"""The routes of a loading, listed and spelt out."""

from typing import Any

import numpy as np

from ropex.native.kernel import cached


@cached
def list_routes(
    structure: Any, pair_starts: Any, pair_nodes: Any, first: int, stop: int, size: int, least: float, most: int
) -> tuple[Any, Any, Any, Any]:
    """Some origins' routes with a share of at least `least`: pair, share, and the range of their links below `size`.

    With a size of 0 it only counts the links. It stops once there are more than `most` routes.
    """
    node_starts, arc_starts, _, tails, links, shares = structure
    pairs, found, ends, used = [0][:0], [0.0][:0], [0], [np.int32(0)][:0]
    for origin in range(first, stop):
        ranges = arc_starts[node_starts[origin] : node_starts[origin + 1] + 1]
        # The share of the largest route to each node spares the search every branch that would yield none.
        largest = np.zeros(len(ranges))
        largest[0] = 1.0
        for node in range(1, len(ranges) - 1):
            for arc in range(ranges[node], ranges[node + 1]):
                largest[node] = max(largest[node], shares[arc] * largest[tails[arc]])
        nodes, arcs, reach = np.empty(len(ranges), np.int64), np.empty(len(ranges), np.int64), np.ones(len(ranges))
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            depth, nodes[0], arcs[0] = 0, pair_nodes[pair], np.int64(ranges[pair_nodes[pair]]) - 1
            while depth >= 0 and len(pairs) <= most:
                arcs[depth] += 1
                arc = arcs[depth]
                if arc >= ranges[nodes[depth] + 1]:
                    depth -= 1
                elif reach[depth] * shares[arc] * largest[tails[arc]] >= least:
                    depth += 1
                    nodes[depth], arcs[depth] = tails[arc], np.int64(ranges[tails[arc]]) - 1
                    reach[depth] = reach[depth - 1] * shares[arc]
                    if tails[arc] == 0:
                        for step in range(depth - 1 if size else -1, -1, -1):
                            if links[arcs[step]] < size:
                                used.append(np.int32(links[arcs[step]]))
                        pairs.append(pair)
                        found.append(reach[depth])
                        ends.append(len(used) if size else ends[-1] + depth)
    return np.array(pairs), np.array(found), np.array(ends), np.array(used)


class Words:
    """A word for each link, from which routes are spelt."""

    def __init__(self, words: list[object]) -> None:
        encoded = [f"{word} ".replace("\n", " ").encode() for word in words]
        self.longest = max(map(len, encoded))
        self._letters, self._starts = np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)])

    def spell(self, ends: Any, used: Any) -> list[str]:
        return _joined(self._letters, self._starts, ends, used).tobytes().decode().split("\n")[:-1]


@cached
def _joined(letters: Any, starts: Any, ends: Any, used: Any) -> Any:
    length = 0
    for link in used:
        length += starts[link + 1] - starts[link]
    text, at = np.empty(length, np.uint8), 0
    for route in range(len(ends) - 1):
        for link in used[ends[route] : ends[route + 1]]:
            for letter in range(starts[link], starts[link + 1]):
                text[at], at = letters[letter], at + 1
        text[at - 1] = 10  # A line's end takes the place of the last space.
    return text
