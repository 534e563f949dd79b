"""Σ, the derivative of the link flows in the state, without its matrix.

Each node of a bush has a main entering arc, and these form a tree. Every other arc with flow is a choice, and closes a
pair of alternative segments with that tree. Only the arcs on such pairs bear on Σ, and in the end they are few.
"""

from typing import Any

import numpy as np

from ropex.native.kernel import cached
from ropex.roads.solver.loading import node_flows
from ropex.runtime.arrays import Array


@cached
def _mixed(number: int) -> Any:
    """A word that looks random, by the finaliser of SplitMix64."""
    word = np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@cached
def find_choices(structure: Any, least: float) -> Any:
    """For each node its main arc's tail and link, and for each choice its head, tail, link, share and flow.

    Nodes are numbered from 1, and 0 stands for all that no pair of segments passes through. Choices are in the order
    of their heads. An arc with less flow than `least` is none.
    """
    node_starts, arc_starts, _, tails, links, shares = structure
    nodes, arcs = node_starts[-1] + 1, arc_starts[node_starts[-1]]
    main, chosen, amounts = np.zeros((2, nodes), np.uint32), np.empty((3, arcs), np.uint32), np.empty((2, arcs))
    kept, count = 1, 0
    for origin in range(len(node_starts) - 1):
        flows, ranges = node_flows(structure, origin), arc_starts[node_starts[origin] :]
        best, marks, slots = (
            np.zeros(len(flows), np.int64),
            np.zeros(len(flows), np.uint64),
            np.zeros(len(flows), np.uint32),
        )
        # A choice leaves one mark at both its ends. Carried up the tree, the two cancel where its segments part.
        for node in range(len(flows) - 1, 0, -1):
            if flows[node] > least or marks[node]:
                top = ranges[node]
                for arc in range(top + 1, ranges[node + 1]):
                    top = arc if shares[arc] > shares[top] else top
                for arc in range(ranges[node], ranges[node + 1]):
                    if arc != top and flows[node] * shares[arc] > least:
                        marks[node] ^= _mixed(arc)
                        marks[tails[arc]] ^= _mixed(arc)
                best[node] = top
                marks[tails[top]] ^= marks[node]
        for node in range(1, len(flows)):
            if marks[node]:
                slots[node], main[0, kept], main[1, kept] = kept, slots[tails[best[node]]], links[best[node]]
                for arc in range(ranges[node], ranges[node + 1]):
                    if arc != best[node] and flows[node] * shares[arc] > least:
                        chosen[0, count], chosen[1, count], chosen[2, count] = kept, slots[tails[arc]], links[arc]
                        amounts[0, count], amounts[1, count] = shares[arc], flows[node] * shares[arc]
                        count += 1
                kept += 1
    on_tree = main[0, :kept].copy(), main[1, :kept].copy()
    ends = chosen[0, :count].copy(), chosen[1, :count].copy(), chosen[2, :count].copy()
    return (*on_tree, *ends, amounts[0, :count].copy(), amounts[1, :count].copy())


@cached
def times(choices: Any, vector: Array) -> Array:
    """Σ v. Both vectors end in an entry for the arcs that stand for no link.

    A forward pass finds the mean of v over the routes to each node, and a backward pass the flows that follow from how
    far each choice is from that mean. Only differences enter, so a v that all alternatives share gives exactly zero.
    """
    main_tails, main_links, heads, tails, links, shares, flows = choices
    at_node, surplus, result = np.zeros(len(main_tails)), np.empty(len(heads)), np.zeros(len(vector))
    choice = 0
    for node in range(1, len(at_node)):
        mean, first, shift = at_node[main_tails[node]] + vector[main_links[node]], choice, 0.0
        while choice < len(heads) and heads[choice] == node:
            surplus[choice] = at_node[tails[choice]] + vector[links[choice]] - mean
            shift += shares[choice] * surplus[choice]
            choice += 1
        for earlier in range(first, choice):
            surplus[earlier] -= shift
        at_node[node] = mean + shift
    at_node[:] = 0.0
    for node in range(len(at_node) - 1, 0, -1):
        rest = at_node[node]
        while choice > 0 and heads[choice - 1] == node:
            choice -= 1
            moved = flows[choice] * surplus[choice] + shares[choice] * at_node[node]
            result[links[choice]] += moved
            at_node[tails[choice]] += moved
            rest -= moved
        result[main_links[node]] += rest
        at_node[main_tails[node]] += rest
    return result


@cached
def distinct_pairs(choices: Any) -> tuple[Any, Array, Any]:
    """Each different pair of segments once: a key, the variance of the flow between them, and a choice that has it."""
    main_tails, main_links, heads, tails, links, shares, flows = choices
    sums = np.zeros(len(main_tails), np.uint64)
    for node in range(1, len(sums)):
        sums[node] = sums[main_tails[node]] + _mixed(main_links[node])
    keys = np.empty(len(heads), np.uint64)
    for choice in range(len(heads)):
        key = sums[tails[choice]] + _mixed(links[choice]) - sums[heads[choice]]
        keys[choice] = min(key, ~key + np.uint64(1))  # whichever segment is the main one
    return merge(keys, flows * (1 - shares))


@cached
def merge(keys: Any, weights: Array) -> tuple[Any, Array, Any]:
    """The different keys in the order of their coming, each with its total weight and its first place."""
    length = 2
    while length < 2 * len(keys):
        length *= 2
    table, firsts, totals = np.full(length, -1, np.int32), np.empty(len(keys), np.int64), np.zeros(len(keys))
    count = 0
    for place, key in enumerate(keys):
        slot = np.int64(key & np.uint64(length - 1))
        while table[slot] >= 0 and keys[firsts[table[slot]]] != key:
            slot = (slot + 1) & (length - 1)
        if table[slot] < 0:
            table[slot], firsts[count], count = count, place, count + 1
        totals[table[slot]] += weights[place]
    return keys[firsts[:count]], totals[:count].copy(), firsts[:count].copy()


@cached
def _trace(choices: Any, choice: int, found: Any, signs: Array) -> int:
    """Fill in the links of a choice's own segment with the sign 1, and those of the main one with −1."""
    main_tails, main_links, heads, tails, links, _, _ = choices
    own, other, found[0], signs[0], count = tails[choice], heads[choice], links[choice], 1.0, 1
    while own != other:
        if own > other:
            own, found[count], signs[count] = main_tails[own], main_links[own], 1.0
        else:
            other, found[count], signs[count] = main_tails[other], main_links[other], -1.0
        count += 1
    return count


@cached
def weigh_pairs(choices: Any, wanted: Any, variances: Array, slopes: Array, limit: float) -> tuple[Array, Array]:
    """Each wanted pair's variance times the sum of its slopes, and the diagonal of those for which that is small."""
    found, signs = np.empty(len(choices[0]) + 1, np.uint32), np.empty(len(choices[0]) + 1)
    strengths, diagonal = np.zeros(len(wanted)), np.zeros(len(slopes))
    for row, choice in enumerate(wanted):
        count = _trace(choices, choice, found, signs)
        for link in found[:count]:
            strengths[row] += variances[row] * slopes[link]
        for link in found[: count if strengths[row] <= limit else 0]:
            diagonal[link] += variances[row] * slopes[link]
    return strengths, diagonal


@cached
def pair_rows(choices: Any, wanted: Any, variances: Array, roots: Array) -> tuple[Array, Any, Any]:
    """As CSR arrays, a row for each wanted pair: its signs, times the roots of its variance and of the slopes."""
    found, signs = np.empty(len(choices[0]) + 1, np.uint32), np.empty(len(choices[0]) + 1)
    values, columns, starts = [0.0][:0], [np.int32(0)][:0], [0]
    for row, choice in enumerate(wanted):
        for step in range(_trace(choices, choice, found, signs)):
            if roots[found[step]] > 0:
                values.append(signs[step] * roots[found[step]] * np.sqrt(variances[row]))
                columns.append(np.int32(found[step]))
        starts.append(len(columns))
    return np.array(values), np.array(columns), np.array(starts)
