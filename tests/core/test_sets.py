import numba
import numpy as np
import pytest
from helpers import solve_qp
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import ropex

N = 6
seeds = st.integers(0, 2**32)


@numba.njit
def clip_compiled(x):
    return np.minimum(np.maximum(x, -1.0), 1.0)


def box(rng):
    lower, upper = -rng.uniform(0, 2, N), rng.uniform(0, 2, N)
    lower[0], upper[1], upper[2] = -np.inf, np.inf, lower[2]
    return ropex.Box(lower, upper), {"lower": lower, "upper": upper}


def half_space(rng):
    normal = rng.standard_normal(N)
    return ropex.HalfSpace(normal, 0.3), {"inequalities": (normal[None], [0.3])}


def affine_set(rng):
    C, d = rng.standard_normal((3, N)), rng.standard_normal(3)
    return ropex.AffineSet(np.r_[C, 2 * C[:1]], np.r_[d, 2 * d[:1]]), {"equations": (C, d)}


def polyhedron(rng):
    A, C, inside = rng.standard_normal((12, N)), rng.standard_normal((1, N)), rng.uniform(-0.5, 0.5, N)
    A[1] = A[0]
    b = A @ inside + rng.uniform(0, 1, 12) * (np.arange(12) > 2)
    parts = {"inequalities": (A, b), "equations": (C, C @ inside), "lower": -1, "upper": 1}
    return ropex.Polyhedron(**parts), parts


def product(rng):
    domain = ropex.Product(ropex.Simplex(2), ropex.Orthant(1), ropex.Product(ropex.Reals(1), ropex.Box(0, 1, 2)))
    bounds = {"lower": np.array([0, 0, 0, -np.inf, 0, 0]), "upper": np.array([np.inf] * 4 + [1, 1])}
    return domain, {"equations": ([[1, 1, 0, 0, 0, 0]], [1]), **bounds}


POLYHEDRAL = {
    "box": box,
    "orthant": lambda rng: (ropex.Orthant(N), {"lower": 0}),
    "reals": lambda rng: (ropex.Reals(N), {}),
    "simplex": lambda rng: (ropex.Simplex(N, 3), {"equations": (np.ones((1, N)), [3]), "lower": 0}),
    "simplices": lambda rng: (
        ropex.Simplices([3, 3], [1, 5]),
        {"equations": (np.kron(np.eye(2), np.ones(3)), [1, 5]), "lower": 0},
    ),
    "half_space": half_space,
    "affine_set": affine_set,
    "polyhedron": polyhedron,
    "product": product,
    "own": lambda rng: (ropex.Projection(lambda x: np.clip(x, -1, 1), N), {"lower": -1, "upper": 1}),
    "own_compiled": lambda rng: (ropex.Projection(clip_compiled, N), {"lower": -1, "upper": 1}),
}
ALL = POLYHEDRAL | {
    "ball": lambda rng: (ropex.Ball(rng.standard_normal(N), 1.5), None),
    "l1_ball": lambda rng: (ropex.L1Ball(rng.standard_normal(N), 1.5), None),
}


def project_in_loop(domain, x):
    """One step of the loop with F = −x, from a start that it undoes."""
    start = domain.centre()
    problem = ropex.Problem(ropex.Affine(0.0, start - x), ropex.Affine(0.0, 0 * x), domain)
    policy = ropex.Policy("constant_step", step_size=1.0)
    return ropex.solve(problem, policy=policy, iterations=2, gaps="none").x_last


@pytest.mark.slow_but("box", "simplices", "polyhedron", "product", "own")
@pytest.mark.parametrize("name", POLYHEDRAL)
@given(seeds)
def test_projection_matches_clarabel(name, seed):
    rng = np.random.default_rng(seed)
    domain, description = POLYHEDRAL[name](rng)
    x = 3 * rng.standard_normal(N)
    truth = solve_qp(np.eye(N), -x, **description)
    np.testing.assert_allclose(domain.project(x), truth, atol=1e-5)
    np.testing.assert_allclose(project_in_loop(domain, x), truth, atol=1e-5)


@pytest.mark.slow_but("box", "ball", "l1_ball", "simplex", "polyhedron")
@pytest.mark.parametrize("name", ALL)
@given(seeds, st.sampled_from([1e-3, 1, 1e4]))
def test_projection_is_idempotent_and_firmly_nonexpansive(name, seed, scale):
    rng = np.random.default_rng(seed)
    domain = ALL[name](rng)[0]
    x, y = scale * rng.standard_normal((2, N))
    p, q = domain.project(x), domain.project(y)
    np.testing.assert_allclose(domain.project(p), p, atol=1e-11 * (1 + scale))
    assert (x - p) @ (q - p) <= 1e-10 * (1 + scale) ** 2
    assert np.linalg.norm(p - q) <= 2 * domain.radius + 1e-9


@pytest.mark.parametrize("name", ["ball", "l1_ball", "simplices", "polyhedron"])
def test_support_is_reached_by_a_distant_projection(name):
    rng = np.random.default_rng(1)
    domain, direction = ALL[name](rng)[0], rng.standard_normal(N)
    assert domain.support(direction[None])[0] == pytest.approx(direction @ domain.project(1e6 * direction), abs=1e-4)


def test_ball_projects_along_the_radius():
    np.testing.assert_allclose(ropex.Ball([1, 1], 5).project([7, 9]), [4, 5])


def test_entropy_geometry_takes_multiplicative_steps():
    cost = np.array([1.0, 2, 4, 0, 3])
    domain = ropex.Simplices([3, 2], [1, 10], geometry="entropy")
    problem = ropex.Problem(ropex.Affine(0.0, cost), ropex.Affine(0.0, 0 * cost), domain)
    last = ropex.solve(problem, policy=ropex.Policy("constant_step", step_size=0.1), iterations=6).x_last
    weights = np.exp(-0.5 * cost)
    np.testing.assert_allclose(last, np.r_[weights[:3] / weights[:3].sum(), 10 * weights[3:] / weights[3:].sum()])
    with pytest.raises(ropex.InputError, match="entropy geometry"):
        ropex.solve(problem, "ir_eg")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ropex.Box([0, 2], [1, 1]), "lower: the set is empty: entry 1"),
        (lambda: ropex.Box([0, 0], [1, 1, 1]), "upper: must have 2 entries"),
        (lambda: ropex.Box([0, np.nan], 1), r"lower: entry \[1\] is nan"),
        (lambda: ropex.Box(0, 1), "size: is needed"),
        (lambda: ropex.Ball([0], -1), "radius: must be"),
        (lambda: ropex.Simplex(3, 0), "total: must be"),
        (lambda: ropex.HalfSpace([0, 0], -1), "the set is empty"),
        (lambda: ropex.AffineSet([[1, 1], [2, 2]], [1, 3]), "the set is empty"),
        (lambda: ropex.Polyhedron(([[1, 1]], [-1]), lower=0), "the set is empty"),
        (lambda: ropex.Reals(10**13), "GB of memory"),
        (lambda: ropex.Projection(lambda x: x[:1], 2).centre(), "projection: must return a real vector"),
    ],
)
def test_bad_sets_are_refused(make, message):
    with pytest.raises(ropex.InputError, match=message):
        make()


@given(seeds)
def test_the_l1_ball_matches_clarabel(seed):
    rng = np.random.default_rng(seed)
    centre, x = rng.standard_normal((2, N))
    split = np.c_[np.eye(N), -np.eye(N)]
    parts = solve_qp(split.T @ split, split.T @ (centre - x), None, (np.ones((1, 2 * N)), [2]), lower=0)
    np.testing.assert_allclose(ropex.L1Ball(centre, 2).project(x), centre + split @ parts, atol=1e-5)


@pytest.mark.parametrize("name", [name for name in ALL if not name.startswith("own")])
@given(seeds)
def test_a_set_in_other_units_is_the_same_set(name, seed):
    rng = np.random.default_rng(seed)
    domain, units = ALL[name](rng)[0], 2.0 ** rng.integers(-4, 5, N)
    u, other = 3 * rng.standard_normal(N), domain.project(3 * rng.standard_normal(N)) / units
    nearest = domain.in_units(units).project(u)
    np.testing.assert_allclose(domain.project(units * nearest), units * nearest, atol=1e-9)
    assert (u - nearest) @ (other - nearest) <= 1e-8


@pytest.mark.parametrize("size", [30, 700])
def test_a_projection_does_not_depend_on_the_active_set_that_it_starts_from(size):
    rng = np.random.default_rng(0)
    rows, equations = (sparse.random_array((count, size), density=4 / size, rng=rng) for count in (size // 2, 3))
    parts = (rows, rng.uniform(0.2, 1, size // 2)), (equations, equations @ np.full(size, 0.01))
    domain, x = ropex.Polyhedron(*parts, lower=0), np.zeros(size)
    assert domain.compiled == (size == 30)
    for step in (1, 0.01, 0.01, 0.3, 3):
        x = x + step * rng.standard_normal(size)
        np.testing.assert_allclose(domain.project(x), domain.nearest(x), atol=1e-10)
    dense = [(matrix.toarray(), limits) for matrix, limits in parts]
    np.testing.assert_allclose(domain.project(x), solve_qp(np.eye(size), -x, dense[1], dense[0], lower=0), atol=1e-5)


def test_a_large_sparse_polyhedron_stays_sparse():
    """As dense rows it would take 40 GB. Each pair of variables has the triangle's projection, in closed form."""
    pairs = 25_000
    domain = ropex.Polyhedron((sparse.kron(sparse.eye_array(pairs), [[1, 1]]), np.ones(pairs)), lower=0)
    x = np.tile([2.0, 1.5, -1, 0.3], pairs // 2)
    np.testing.assert_allclose(domain.project(x), np.tile([0.75, 0.25, 0, 0.3], pairs // 2), atol=1e-12)


def test_a_large_empty_polyhedron_is_found_out_by_the_solve():
    size = 12_000
    domain = ropex.Polyhedron((np.ones((1, size)), [-1]), lower=0)
    assert ropex.solve(ropex.builders.optimal_face(np.ones(size), domain)).status == "no_solution"
    with pytest.raises(ropex.InputError, match="the set is empty"):
        domain.project(np.ones(size))
