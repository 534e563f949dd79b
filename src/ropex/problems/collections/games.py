"""The payoffs of degenerate zero-sum games."""

import itertools
from typing import Any

import numpy as np


def kuhn_deals() -> Any:
    """The payoffs under each of the six deals.

    With each card the first player bets, checks and calls, or checks and folds. The second has two choices.
    """
    first, second = list(itertools.product(range(3), repeat=3)), list(itertools.product(range(4), repeat=3))
    payoffs = np.zeros((6, len(first), len(second)))
    for (i, plan), (j, reply) in itertools.product(enumerate(first), enumerate(second)):
        for deal, (mine, theirs) in enumerate(itertools.permutations(range(3), 2)):
            showdown, (calls, bets) = np.sign(mine - theirs), divmod(reply[theirs], 2)
            if plan[mine] == 0:
                payoffs[deal, i, j] = 2 * showdown if calls else 1
            else:
                payoffs[deal, i, j] = showdown if not bets else 2 * showdown if plan[mine] == 1 else -1
    return payoffs


def kuhn_poker() -> Any:
    return kuhn_deals().mean(axis=0)


def blotto(mine: int, theirs: int, fields: int) -> Any:
    """The payoff is the fields won less the fields lost."""
    first, second = (
        np.array([split for split in itertools.product(range(count + 1), repeat=fields) if sum(split) == count])
        for count in (mine, theirs)
    )
    return np.sign(first[:, None] - second[None]).sum(axis=2).astype(float)


GAMES = {
    "Kuhn poker": kuhn_poker,
    **{
        f"Blotto {a} against {b} on {k}": (lambda a=a, b=b, k=k: blotto(a, b, k))
        for a, b, k in ((5, 5, 3), (6, 4, 3), (10, 8, 3), (12, 12, 3), (7, 6, 4))
    },
}
