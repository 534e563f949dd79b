"""Select among the equilibria of a game."""

import numpy as np

import ropex

# Rock, paper, scissors, where the row player owns two rocks. Any split between them is an equilibrium.
payoff = [[0, -1, 1], [0, -1, 1], [1, 0, -1], [-1, 1, 0]]
habit = [0.2, 0, 0.4, 0.4, 1 / 3, 1 / 3, 1 / 3]
strategy = ropex.solve(ropex.builders.matrix_game(payoff, prefer=habit)).outputs["row"]
print("the equilibrium nearest to a habit:", strategy.round(3))
assert np.allclose(strategy, [4 / 15, 1 / 15, 1 / 3, 1 / 3], atol=1e-5)

# Two neighbours both lose (x₁ + x₂ − 1)² / 2, so any split of the work is an equilibrium. The social cost
# (x₁² + 3 x₂²) / 2 picks one.
gradients = [lambda x: x[0] + x[1] - 1, lambda x: x[0] + x[1] - 1]
game = ropex.builders.monotone_game(gradients, ropex.Box(0, 1, size=2), prefer=lambda x: x * [1, 3])
work = ropex.solve(game).x
print("the cheapest equilibrium:", work.round(3))
assert np.allclose(work, [0.75, 0.25], atol=1e-5)
