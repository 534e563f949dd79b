"""The problems of docs/examples.md, on scikit-learn's photographs and tables, as configs can name them."""

from typing import Any

import numpy as np
from scipy import sparse

from ropex.core.operators.affine import Affine
from ropex.core.operators.l1 import L1
from ropex.core.problem import Problem
from ropex.core.sets.base import Box
from ropex.core.sets.polyhedra import Polyhedron
from ropex.errors import choice, number, whole
from ropex.problems import builders
from ropex.runtime.arrays import Array

PICTURES = ("china", "flower")
PICTURE_HEIGHT = 427


def picture(name: str, size: int) -> Array:
    """The middle square of a photograph, in 256 greys from 0 to 1."""
    from PIL import Image
    from sklearn.datasets import load_sample_image

    image = Image.fromarray(load_sample_image(f"{choice('picture', name, PICTURES)}.jpg")).convert("L")
    left = (image.width - image.height) // 2
    return np.asarray(image.resize((size, size), box=(left, 0, left + image.height, image.height))) / 255


def differences(size: int) -> Any:
    """Between the neighbours in a square picture, down and across."""
    step, same = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size)), sparse.eye_array(size)
    return sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)], format="csr")


def marginals(rows: int, columns: int) -> Any:
    """The sums of the rows and then of the columns of a plan."""
    across, down = (
        sparse.kron(sparse.eye_array(rows), np.ones((1, columns))),
        sparse.kron(np.ones((1, rows)), sparse.eye_array(columns)),
    )
    return sparse.vstack([across, down], format="csr")


def inpainting(size: int = 30, known: float = 0.5, photograph: str = "china", seed: int = 0) -> Problem:
    """Among the pictures that agree with the `known` share of the pixels, one of least total variation."""
    size, known = whole("size", size, least=2, most=PICTURE_HEIGHT), number("known", known, above=0, below=1)
    whole_picture = picture(choice("photograph", photograph, PICTURES), size).ravel()
    order = np.random.default_rng(whole("seed", seed, least=0)).permutation(size * size)
    picks = sparse.eye_array(size * size, format="csr")[np.sort(order[: max(1, round(known * size * size))])]
    problem = builders.least_norm(picks, picks @ whole_picture, Box(0, 1, size * size), L1(differences(size)))
    problem.readout = lambda x: {"picture": x.reshape(size, size)}
    return problem


def products(rows: int) -> tuple[Array, Array]:
    """Of the Wisconsin tumours: 465 standardised products of 29 measurements, and the 30th, which is the radius."""
    from sklearn.datasets import load_breast_cancer
    from sklearn.preprocessing import PolynomialFeatures, scale

    table = scale(load_breast_cancer().data)
    return PolynomialFeatures(2).fit_transform(table[:, 1:])[:rows], table[:rows, 0]


def sparse_fit(rows: int = 40, ridge: float = 0.01) -> Problem:
    """Among the exact fits to a table with more columns than rows, that of least ‖x‖₁ + ridge ‖x‖² / 2."""
    matrix, target = products(whole("rows", rows, most=400))
    return builders.least_norm(
        matrix, target, prefer=L1() + number("ridge", ridge, least=0) * Affine(np.ones(matrix.shape[1]))
    )


def grey_levels(name: str, bins: int) -> Array:
    counts = np.histogram(picture(name, PICTURE_HEIGHT), bins, (0, 1))[0]
    return counts / counts.sum()


def transport(bins: int = 30, prefer: Any = "entropy") -> Problem:
    """The preferred one among the cheapest plans that turn the grey levels of one photograph into those of another."""
    levels = np.arange(bins := whole("bins", bins, least=2, most=256))
    masses = np.concatenate([grey_levels(name, bins) for name in PICTURES])
    plans = Polyhedron(equations=(marginals(bins, bins), masses), lower=0, upper=1)
    problem = builders.optimal_face(np.abs(levels[:, None] - levels).ravel() / bins, plans, prefer)
    problem.readout = lambda x: {"plan": x.reshape(bins, bins)}
    return problem
