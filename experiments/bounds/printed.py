"""The paper's explicit bounds, as printed, as functions of a run's constants, K and η."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple


class Terms:
    """The pieces that the bounds share. `batched` gives those of Theorems 5 and 7, where η² K = 1."""

    def __init__(self, run: Mapping[str, float], batched: bool = False) -> None:
        self.K, self.eta, self.D = float(run["iterations"]), run["eta"], run["D_X"]
        self.L_F, self.L_H, self.M_F, self.M_H = run["L_F"], run["L_H"], run["M_F"], run["M_H"]
        self.s_F, self.s_H, self.C_H, self.B_H, self.alpha = (
            run[n] for n in ("sigma_F", "sigma_H", "C_H", "B_H", "alpha")
        )
        weight = 1.0 if batched else self.eta**2
        self.inner, self.outer = self.M_F**2 + 2 * self.s_F**2, self.M_H**2 + 2 * self.s_H**2
        self.spread = self.inner + weight * self.outer
        self.root = math.sqrt(self.spread)
        self.noise = self.s_F**2 + weight * self.s_H**2
        self.lipschitz = self.L_F + self.eta * self.L_H

    def smooth(self, inner: float, outer: float) -> float:
        """L_F / K^inner + L_H / K^outer"""
        return self.L_F / self.K**inner + self.L_H / self.K**outer

    def rough(self, power: float) -> float:
        return self.root / self.K**power

    def fraction(self, top: float, first: float, second: float, radius: bool = True) -> float:
        """top / (8 D_X K^first (L_F + η L_H) + K^second root). Some bounds are printed without the D_X."""
        return top / (8 * (self.D if radius else 1) * self.K**first * self.lipschitz + self.K**second * self.root)

    def tails(self, first: float, second: float, radius: bool = True) -> float:
        """The two fractions that end most bounds. The second is a factor K smaller."""
        leading = self.fraction(5 * self.spread + self.noise, first, second, radius)
        return leading + self.fraction(5 * self.spread, first + 1, second + 1, radius)


def bound_11(t: Terms) -> float:
    return t.D * (16 * t.D * t.smooth(0.75, 1) + 2 * t.rough(0.25) + t.tails(-0.25, 0.25))


def bound_12(t: Terms) -> float:
    return t.D * (16 * t.D * t.smooth(1, 1.25) + 2 * t.rough(0.5) + t.tails(0, 0.5) + 2 * t.C_H / t.K**0.25)


def bound_46(t: Terms) -> float:
    return bound_11(t) / t.K


def bound_47(t: Terms, radius: bool = False) -> float:
    return t.D * (16 * t.D * t.smooth(2, 2.25) + 2 * t.rough(1.5) + t.tails(1, 1.5, radius) + 2 * t.C_H / t.K**1.25)


def bound_48(t: Terms) -> float:
    """The paper prints the C_H term outside the brackets, with the wrong sign. Inside is the weaker claim."""
    return -t.B_H / t.alpha * bound_47(t, radius=True)


def bound_50(t: Terms) -> float:
    return t.B_H * t.D**2 / t.alpha * (32 * t.smooth(2, 2.25) + 4 * t.rough(1.5) + 2 * t.tails(1, 1.5, radius=False))


def sharp_gap(t: Terms) -> float:
    return t.B_H * t.D / t.alpha * (16 * t.D * t.smooth(1, 1.25) + 2 * t.rough(0.5) + 2 * t.tails(0, 0.5))


def sharp_distance(t: Terms) -> float:
    return t.D / t.alpha * (32 * t.D * t.smooth(1, 1.25) + 4 * t.rough(0.5) + 2 * t.tails(0, 0.5))


def _anytime_sums(t: Terms, inner: float, outer: float) -> float:
    first = (20 * t.inner + t.s_F**2) / (3 * t.K**inner * math.sqrt(t.inner)) if t.inner else 0.0
    return t.D * (first + ((10 * t.outer + t.s_H**2) / (t.K**outer * math.sqrt(t.outer)) if t.outer else 0.0))


def bound_55(t: Terms) -> float:
    leading = 2 * t.D * (16 * t.D * t.lipschitz / t.K**0.75 + 2 * t.rough(0.25))
    return leading + t.D * t.fraction(5 * t.spread, 0.75, 1.25) + _anytime_sums(t, 0.25, 0.5)


def bound_56(t: Terms) -> float:
    def variation(eta: float) -> float:
        return 2 * t.D * (t.L_F + eta * t.L_H) + t.M_F + 2 * t.s_F + eta * (t.M_H + 2 * t.s_H)

    first = variation(2**-0.25)
    leading = 32 * t.D * t.lipschitz / t.K + 2 * t.rough(0.5) + 2 * t.C_H / t.K**0.25
    drift = (2 * (variation(t.eta) + first) + 4 * (t.K + 2) ** 0.75 * first) / t.K
    return t.D * (leading + drift) + _anytime_sums(t, 0.5, 0.75)


def bound_73(t: Terms) -> float:
    """And (76), which is its case σ_F = 0."""
    return t.D * (16 * t.D * t.smooth(0.5, 1) + 2 * t.rough(0.5) + t.tails(0.5, 0.5))


def bound_74(t: Terms) -> float:
    """And (77)."""
    return t.D * (16 * t.D * t.smooth(1, 1.5) + t.rough(1) + t.tails(1, 1) + 2 * t.C_H / t.K**0.5)


def bound_81(t: Terms) -> float:
    leading = 2 * t.D**2 * (8 * t.smooth(0.5, 1) + t.rough(0.5))
    return -t.B_H / t.alpha * (leading + t.tails(0.5, 0.5, radius=False) + 2 * t.C_H * t.D / t.K**0.5)


class Bound(NamedTuple):
    claim: str  # where the paper makes it
    label: str
    policy: str
    measure: str
    formula: Callable[[Terms], float]
    lower: bool = False  # These need weak sharpness.

    def value(self, run: Mapping[str, float]) -> float:
        return self.formula(Terms(run, batched=self.policy.startswith(("minibatch", "smooth"))))


OPTIMALITY, FEASIBILITY, DISTANCE = "optimality_gap", "feasibility_gap", "inner_distance"
BOUNDS = (
    Bound("Theorem 1", "(11)", "monotone", OPTIMALITY, bound_11),
    Bound("Theorem 1", "(12)", "monotone", FEASIBILITY, bound_12),
    Bound("Theorem 2", "(13)", "monotone", OPTIMALITY, lambda t: -t.B_H / t.alpha * bound_12(t), lower=True),
    Bound("Theorem 3", "(46)", "strongly_monotone", OPTIMALITY, bound_46),
    Bound("Theorem 3", "(47)", "strongly_monotone", FEASIBILITY, bound_47),
    Bound("Theorem 3", "(48)", "strongly_monotone", OPTIMALITY, bound_48, lower=True),
    Bound("Theorem 3", "(50)", "sharp_strongly_monotone", OPTIMALITY, bound_50),
    Bound("Theorem 3", "(51)", "sharp_strongly_monotone", DISTANCE, lambda t: sharp_distance(t) / t.K),
    Bound("Theorem 4", "(55)", "anytime", OPTIMALITY, bound_55),
    Bound("Theorem 4", "(56)", "anytime", FEASIBILITY, bound_56),
    Bound("Theorem 4", "(57)", "anytime", OPTIMALITY, lambda t: -t.B_H / t.alpha * bound_56(t), lower=True),
    Bound("Theorem 5", "(73)", "minibatch", OPTIMALITY, bound_73),
    Bound("Theorem 5", "(74)", "minibatch", FEASIBILITY, bound_74),
    Bound("Theorem 6", "(gap)", "sharp", OPTIMALITY, sharp_gap),
    Bound("Theorem 6", "(distance)", "sharp", DISTANCE, sharp_distance),
    Bound("Theorem 7", "(76)", "smooth", OPTIMALITY, bound_73),
    Bound("Theorem 7", "(77)", "smooth", FEASIBILITY, bound_74),
    Bound("Theorems 5 and 7", "(79)", "smooth_strongly_monotone", OPTIMALITY, lambda t: bound_73(t) / t.K),
    Bound("Theorems 5 and 7", "(80)", "smooth_strongly_monotone", FEASIBILITY, lambda t: bound_74(t) / t.K),
    Bound("Theorem 8", "(81)", "smooth", OPTIMALITY, bound_81, lower=True),
)
