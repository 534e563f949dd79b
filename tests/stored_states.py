"""The problems whose checkpoints tests/data/released/*/states hold, each with its method, budget and tolerance."""

import numpy as np

import ropex


def kinked():
    return ropex.Problem(lambda x: x - x / max(1, np.linalg.norm(x)), lambda x: x - [3, 4], ropex.Reals(2))


def single_hinge():
    rng = np.random.default_rng(5)
    A, target, units = rng.standard_normal((2, 4)), rng.standard_normal(4) + 1, 10 ** rng.uniform(-6, 6, 4)
    b = A @ rng.uniform(0, 1, 4)
    return ropex.Problem(
        lambda u: np.float32(units * (A.T @ np.maximum(A @ (units * np.float32(u)) - b, 0))),
        lambda u: units * (units * u - target),
        ropex.Orthant(4),
    )


def rough_on_a_face():
    size = 12
    inner = ropex.Affine(np.r_[1.0, np.zeros(size - 1)], -np.eye(size)[0])
    return ropex.Problem(inner, lambda x: np.sign(x - np.linspace(0, 1, size)), ropex.Box(-2, 2, size))


ADAPTIVE, AUTO = ropex.Adaptive(), ropex.Auto()
CASES = {
    "b07d22e/continuation": (kinked, ADAPTIVE, 20_000, 1e-6),
    "b07d22e/inner_rests": (kinked, ADAPTIVE, 20_000, 1e-6),
    "b07d22e/second_solve": (kinked, ADAPTIVE, 20_000, 1e-6),
    "b07d22e/polished": (lambda: ropex.gallery.least_norm(8), ADAPTIVE, 2000, 1e-6),
    "b07d22e/discontinuous": (lambda: ropex.nonsmooth(0), ADAPTIVE, 20_000, 1e-6),
    "b07d22e/replay": (ropex.valley, ADAPTIVE, 20_000, 1e-6),
    "b07d22e/pushed": (ropex.game, ADAPTIVE, 10**6, 0.1),
    "104a2ee/continuation": (kinked, AUTO, 20_000, 1e-6),
    "104a2ee/verification": (kinked, AUTO, 20_000, 1e-6),
    "104a2ee/verified": (kinked, AUTO, 20_000, 1e-6),
    "104a2ee/polished": (lambda: ropex.gallery.least_norm(8), ADAPTIVE, 2000, 1e-6),
    "104a2ee/epochs": (ropex.valley, AUTO, 20_000, 1e-6),
    "104a2ee/cycles": (ropex.gallery.regression, ADAPTIVE, 20_000, 1e-6),
    "104a2ee/single_precision": (single_hinge, AUTO, 5000, 1e-6),
    "104a2ee/exact": (lambda: ropex.gallery.least_norm(8), AUTO, 2000, 1e-6),
    "104a2ee/after_exact": (lambda: ropex.gallery.kinked_l1(20), AUTO, 6000, 1e-6),
    "104a2ee/on_face": (rough_on_a_face, ropex.Exact(), 9000, 1e-6),
    "104a2ee/system_optimum": (lambda: ropex.grid_city(3, system_optimum=True), AUTO, 2000, 1e-6),
}
