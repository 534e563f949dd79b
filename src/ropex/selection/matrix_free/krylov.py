"""Conjugate gradients, GMRES and LSQR, for singular systems, from zero, and so for the solution of least norm.

Unlike SciPy's, they report the least slope that they met, without which a residual says nothing about the error.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ropex.runtime.arrays import Array, norm
from ropex.selection.modelling.probe_region import NoModel

Product = Callable[[Array], Array]
RESTART = 60
# A restart of GMRES that leaves this share of the residual has met an equation without solution.
STAGNANT = 0.9999
NO_SOLUTION = "its linear equations have no solution, or slopes that cannot be told from rounding"


class Solved(NamedTuple):
    x: Array
    least: float  # the least Ritz value, which is infinite if no step was needed


def conjugate_gradients(product: Product, right: Array, floor: float, flat: float) -> Solved:
    """Until the residual is within `floor`. A direction with a slope below `flat` raises `NoModel`."""
    x, residual, direction = np.zeros(len(right)), right.copy(), right.copy()
    square, steps, turns = float(residual @ residual), list[float](), list[float]()
    while square > floor**2:
        image = product(direction)
        if not (curvature := float(direction @ image)) > flat * float(direction @ direction):
            raise NoModel(NO_SOLUTION)
        steps.append(square / curvature)
        x += steps[-1] * direction
        residual -= steps[-1] * image
        before, square = square, float(residual @ residual)
        turns.append(square / before)
        direction *= turns[-1]
        direction += residual
    # Lanczos's matrix is BᵀB for this bidiagonal B.
    diagonal = np.array(steps) ** -0.5
    return Solved(x, _least_singular_value(diagonal, (np.sqrt(turns) * diagonal)[:-1]) ** 2)


def gmres(product: Product, right: Array, floor: float, flat: float) -> Solved:
    """Restarted, with the same arguments as `conjugate_gradients`."""
    x, residual, least = np.zeros(len(right)), right, math.inf
    basis = np.empty((RESTART + 1, len(right)))
    while (length := norm(residual)) > floor:
        basis[0], hessenberg = residual / length, np.zeros((RESTART + 1, RESTART))
        null = np.eye(1, RESTART + 1)[0]  # the Hessenberg matrix's left null vector, whose norm gives the residual
        for j in range(RESTART):
            image = product(basis[j])
            for _ in range(2):
                overlaps = basis[: j + 1] @ image
                image, hessenberg[: j + 1, j] = image - overlaps @ basis[: j + 1], hessenberg[: j + 1, j] + overlaps
            hessenberg[j + 1, j] = norm(image) or np.finfo(float).tiny ** 0.25
            basis[j + 1], null[j + 1] = image / hessenberg[j + 1, j], -(null @ hessenberg[:, j]) / hessenberg[j + 1, j]
            if length <= floor * norm(null):
                break
        small, goal = hessenberg[: j + 2, : j + 1], length * np.eye(1, j + 2)[0]
        weights, _, _, values = np.linalg.lstsq(small, goal)
        x, residual = x + weights @ basis[: j + 1], (goal - small @ weights) @ basis[: j + 2]
        least = min(least, float(values[-1]))
        if not (least > flat and norm(residual) < STAGNANT * length):
            raise NoModel(NO_SOLUTION)
    return Solved(x, least)


def lsqr(forward: Product, backward: Product, right: Array, x: Array, floor: float, slope_floor: float) -> float:
    """Paige and Saunders's method. It adds the solution to x as it goes, and returns the least singular value it met.

    It ends when the residual r is within `floor`, or ‖Aᵀ r‖ is within `slope_floor` ‖r‖.
    """
    if (residual := norm(right)) <= floor:
        return math.inf
    u = right / residual
    v = backward(u)
    alpha = rho_bar = norm(v)
    v /= alpha or 1.0
    w, cosine, diagonal, above = v.copy(), 1.0, list[float](), list[float]()
    while residual > floor and alpha * abs(cosine) > slope_floor:
        u *= -alpha
        u += forward(v)
        u /= (beta := norm(u)) or 1.0
        v *= -beta
        v += backward(u)
        v /= (alpha := norm(v)) or 1.0
        rho = math.hypot(rho_bar, beta)
        cosine, sine = rho_bar / rho, beta / rho
        x += (cosine * residual / rho) * w
        w *= -sine * alpha / rho
        w += v
        rho_bar, residual = -cosine * alpha, sine * residual
        diagonal.append(rho)
        above.append(sine * alpha)
    return _least_singular_value(np.array(diagonal), np.array(above[:-1]))


def _least_singular_value(diagonal: Array, above: Array) -> float:
    """Of a bidiagonal matrix, from the tridiagonal one that has its singular values as eigenvalues."""
    if not (count := len(diagonal)):
        return math.inf
    beside = np.empty(2 * count - 1)
    beside[::2], beside[1::2] = diagonal, above
    found = linalg.eigvalsh_tridiagonal(np.zeros(2 * count), beside, select="i", select_range=(count, count))
    return abs(float(found[0]))
