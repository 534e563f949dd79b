"""Leduc poker in sequence form, and correlated equilibria of Colonel Blotto with three players."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

RANKS, MOST_RAISES = 3, 2


class SequenceForm(NamedTuple):
    """The first player gets xᵀ payoff y. Each plan is >= 0, and its tree maps it to (1, 0, 0, …)."""

    payoff: Any
    trees: tuple[Any, Any]


def leduc(suits: bool = True, raises: tuple[int, int] = (2, 4)) -> SequenceForm:
    """Six cards, an ante of 1, one private and one public card, and two rounds. `suits` tells equal cards apart."""
    sequences: list[dict[Any, int]] = [{None: 0}, {None: 0}]
    parents: list[dict[Any, tuple[int, list[int]]]] = [{}, {}]
    payoff: dict[tuple[int, int], float] = {}

    def pay(last: tuple[int, int], amount: float) -> None:
        payoff[last] = payoff.get(last, 0.0) + amount / 120

    def play(cards: tuple[int, ...], rounds: tuple[str, ...], stakes: tuple[int, int], last: tuple[int, int]) -> None:
        bets = rounds[-1]
        player = len(bets) % 2
        if bets.endswith("f"):
            return pay(last, stakes[1] if player == 0 else -stakes[0])
        if len(bets) > 1 and bets.endswith("c"):
            if len(rounds) == 1:
                return play(cards, (*rounds, ""), stakes, last)
            first, second = (card // 2 + RANKS * (card // 2 == cards[2] // 2) for card in cards[:2])
            return pay(last, stakes[0] * np.sign(first - second))
        seen = tuple(card if suits else card // 2 for card in (cards[player], *cards[2 : 1 + len(rounds)])), rounds
        actions = "c" + "f" * bets.endswith("r") + "r" * (bets.count("r") < MOST_RAISES)
        own = [sequences[player].setdefault((seen, action), len(sequences[player])) for action in actions]
        parents[player][seen] = last[player], own
        for action, sequence in zip(actions, own, strict=True):
            stake = {"f": stakes[player], "c": max(stakes), "r": max(stakes) + raises[len(rounds) - 1]}[action]
            after = (
                ((stake, stakes[1]), (sequence, last[1])) if player == 0 else ((stakes[0], stake), (last[0], sequence))
            )
            play(cards, (*rounds[:-1], bets + action), *after)

    for cards in itertools.permutations(range(2 * RANKS), 3):
        play(cards, ("",), (1, 1), (0, 0))
    first, second = (_tree(one, len(other)) for one, other in zip(parents, sequences, strict=True))
    values = np.round(120 * np.array(list(payoff.values()))) / 120
    return SequenceForm(
        sparse.csr_array((values, tuple(zip(*payoff, strict=True))), (first.shape[1], second.shape[1])), (first, second)
    )


def _tree(parents: dict[Any, tuple[int, list[int]]], size: int) -> Any:
    rows = sparse.lil_array((1 + len(parents), size))
    rows[0, 0] = 1
    for row, (parent, children) in enumerate(parents.values(), 1):
        rows[row, [parent, *children]] = [-1] + [1] * len(children)
    return rows.tocsr()


def blotto_deviations(coins: int) -> Any:
    """A correlated equilibrium p has rows p <= 0: no player gains by answering a recommended split with another.

    A field goes to a sole highest bid. Those with the most fields share a prize of 1, which the others pay.
    """
    splits = np.array([split for split in itertools.product(range(coins + 1), repeat=3) if sum(split) == coins])
    count = len(splits)
    bids = splits[np.indices((count,) * 3)]
    highest = bids == bids.max(axis=0)
    fields = (highest & (highest.sum(axis=0) == 1)).sum(axis=-1)
    wins = fields == fields.max(axis=0)
    winners = wins.sum(axis=0)
    payoffs = np.where(wins, 1 / winners, -1 / np.maximum(3 - winners, 1)) * (winners < 3)
    places, blocks = np.arange(count**3).reshape((count,) * 3), []
    for player in range(3):
        own, where = (np.moveaxis(table, player, 0).reshape(count, -1) for table in (payoffs[player], places))
        for told in range(count):
            gains = sparse.coo_array(np.delete(own, told, axis=0) - own[told])
            blocks.append(sparse.csr_array((gains.data, (gains.row, where[told][gains.col])), (count - 1, count**3)))
    return sparse.vstack(blocks, format="csr")
