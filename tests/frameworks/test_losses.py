"""`from_losses` in both frameworks, against least squares from NumPy."""

import itertools
import runpy

import numpy as np
import pytest
from helpers import ROOT, relative_error, runs_of
from scipy import sparse

import ropex
from ropex.driver.driver import Driver
from ropex.driver.method import Request

from_losses = ropex.builders.from_losses
pytestmark = pytest.mark.xdist_group("frameworks")  # So that only one worker imports them.


def table(rows, columns, noise=0.0):
    """In single precision. The last column repeats the first."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns)).astype(np.float32)
    A[:, -1] = A[:, 0]
    b = (A @ rng.standard_normal(columns) / columns**0.5 + noise * rng.standard_normal(rows)).astype(np.float32)
    return A, b, np.linalg.lstsq(A.astype(float), b.astype(float), rcond=1e-9)[0]


def ones(library, *shape):
    return library.array(np.ones(shape, np.float32))


def loss(weights, A, b):
    return ((A @ weights - b) ** 2).mean()


def penalty(weights):
    return (weights**2).sum()


@pytest.mark.slow
def test_the_answer_has_the_structure_of_the_parameters(library):
    A, b, _ = table(200, 6, noise=0.3)
    start = {"weights": ones(library, 3, 2), "more": [ones(library)]}
    problem = from_losses(
        start,
        lambda p, A, b: loss(p["weights"].reshape(-1), A, b - p["more"][0]),
        lambda p: penalty(p["weights"]) + penalty(p["more"][0]),
        data=(A, library.array(b)),
        batch_size=16,
    )
    solution, truth = ropex.solve(problem), np.linalg.lstsq(np.c_[A, np.ones(200)], b, rcond=1e-9)[0]
    found = solution.outputs["parameters"]
    assert (solution.status, solution.message) == ("converged", "Both levels are solved to the tolerance 0.0001.")
    assert isinstance(found["weights"], library.kind) and isinstance(found["more"], list)
    assert (found["weights"].dtype, found["weights"].shape) == (start["weights"].dtype, (3, 2))
    assert relative_error(np.r_[np.ravel(found["weights"]), float(found["more"][0])], truth) < 1e-4
    assert (np.asarray(start["weights"]) == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("given_as", ["batches", "whole", "no data", "sparse"])
def test_thousands_of_parameters_converge_in_single_precision(library, given_as):
    A, b, truth = table(40, 3000)
    matrix, target = library.array(A), library.array(b)
    inner, data, batch_size = {
        "batches": (loss, (A, b), 8),
        "whole": (loss, (matrix, target), None),
        "no data": (lambda weights: loss(weights, matrix, target), None, None),
        "sparse": (loss, (sparse.csr_array(A), b), 8),
    }[given_as]
    solution = ropex.solve(from_losses(ones(library, 3000) / 50, inner, penalty, data, batch_size), gaps="none")
    assert solution.status == "converged"
    assert relative_error(solution.x, truth) < 1e-4


@pytest.mark.slow
def test_a_tolerance_beyond_single_precision_is_not_claimed(library):
    A, b, truth = table(10, 20)
    solution = ropex.solve(from_losses(ones(library, 20), loss, penalty, (A, b), 4), tolerance=1e-12, gaps="none")
    assert solution.status == "stalled"
    assert relative_error(solution.x, truth) < 1e-5


@pytest.mark.slow
def test_a_short_last_batch_weighs_less(library):
    rows = [(ones(library, count, 1), ones(library, count) * value) for count, value in ((4, 0.0), (1, 5.0))]
    solution = ropex.solve(from_losses(ones(library, 1) * 3, loss, penalty, rows), max_evaluations=5000)
    assert solution.x == pytest.approx(1.0, abs=0.15)  # With equal weights it would be 2.5.


def loader_problem(torch, noise):
    A, b, truth = table(50, 6, noise)
    data = torch.utils.data.TensorDataset(torch.tensor(A), torch.tensor(b))
    sampler = torch.utils.data.BatchSampler(torch.utils.data.RandomSampler(data), 8, drop_last=False)
    loader = torch.utils.data.DataLoader(data, batch_size=None, sampler=sampler)  # It can only be iterated.
    return from_losses(torch.ones(6), loss, penalty, loader), truth


@pytest.mark.slow
def test_a_loader_gives_the_same_bytes_for_a_seed_and_after_an_interruption(torch):
    (problem, truth), before = loader_problem(torch, noise=0.3), torch.get_rng_state()

    def driver(**options):
        return Driver(problem, ropex.Adaptive(), Request(1500), replications=2, gaps="none", **options)

    def stop(running):
        if running.iteration > 900:
            raise KeyboardInterrupt

    whole = driver().solve()
    with pytest.raises(KeyboardInterrupt):
        (cut := driver()).solve(stop)
    assert driver(saved=cut.snapshot()).solve().x.tobytes() == whole.x.tobytes()
    assert not np.array_equal(*whole.x)
    assert relative_error(whole.x, truth) < 3 * whole.error_estimate < 0.1
    assert torch.equal(torch.get_rng_state(), before)


def network(library):
    A, b, _ = table(40, 3, noise=1.0)
    rng = np.random.default_rng(0)
    start = [library.array(rng.normal(0, 0.5, shape).astype(np.float32)) for shape in ((3, 8), 8)]
    return from_losses(
        start, lambda p, A, b: loss(p[1], library.tanh(A @ p[0]), b), lambda p: penalty(p[0]) + penalty(p[1]), (A, b), 8
    )


@pytest.mark.slow
def test_a_hidden_layer_is_refused_and_never_converges(library):
    with pytest.raises(ropex.InputError, match=r"inner: is not convex.*check=False"):
        ropex.solve(network(library))
    solution = ropex.solve(network(library), check=False, max_evaluations=1500)
    assert (solution.status != "converged", solution.error_estimate) == (True, None)
    assert "not convex" in solution.warnings[0]


@pytest.mark.slow
def test_a_local_minimum_of_a_loss_that_was_seen_not_to_be_convex_is_not_converged(library):
    problem = from_losses(ones(library, 1) * 0.3, lambda w: ((w**2 - 1) ** 2).sum(), penalty)
    solution = ropex.solve(problem, check=False)
    assert solution.status == "stalled"
    assert abs(solution.x) == pytest.approx(1, abs=1e-3)
    with pytest.raises(ropex.InputError, match="outer: is not convex"):
        ropex.solve(from_losses(ones(library, 2), penalty, lambda w: -penalty(w)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inner": lambda w, A, b: A @ w - b}, r"inner: must return one number.*\(10,\)"),
        ({"outer": 1.0}, "outer: must be a function"),
        ({"batch_size": 11}, "batch_size: must be a whole number >= 1 and <= 10"),
        ({"data": None, "batch_size": 2}, "batch_size: applies only"),
        ({"data": (np.ones((10, 4)), np.ones(9))}, "same number of rows"),
        ({"data": [np.ones((10, 4)), np.ones(10)]}, "as a tuple"),
        ({"data": {"A": 1}}, "data: must be a tuple"),
        ({"data": []}, "data: has no batch"),
        ({"domain": ropex.Orthant(3)}, "domain: has 3 variables, and the parameters have 4"),
        ({"parameters": np.arange(4)}, "parameters: must be float32 or float64, got .*int"),
        ({"parameters": np.array([1, np.nan], np.float32)}, "parameters: must be finite"),
    ],
)
def test_bad_input_is_named(library, change, message):
    arguments = {
        "parameters": np.ones(4, np.float32),
        "inner": loss,
        "outer": penalty,
        "data": table(10, 4)[:2],
    } | change
    with pytest.raises(ropex.InputError, match=message):
        from_losses(library.array(arguments.pop("parameters")), **arguments)


def test_an_iterator_that_runs_dry_says_so(library):
    batch = ones(library, 2, 3), ones(library, 2)
    with pytest.raises(ropex.InputError, match="can be iterated again"):
        ropex.solve(from_losses(ones(library, 3), loss, penalty, itertools.repeat(batch, 40)))


def test_slips_with_torch_get_advice(torch):
    weights, model = torch.ones(3, requires_grad=True), torch.nn.Linear(3, 1)
    with pytest.raises(ropex.InputError, match=r"inner: returns a tensor that needs gradients.*detach.*from_losses"):
        ropex.solve(ropex.Problem(lambda x: weights * torch.tensor(x), lambda x: x, ropex.Reals(3)))
    with pytest.raises(ropex.InputError, match=r"start: is a tensor that needs gradients.*detach"):
        ropex.Problem(lambda x: x, lambda x: x, ropex.Reals(3), start=weights)
    with pytest.raises(ropex.InputError, match=r"data\[0\]: is a tensor that needs gradients"):
        ropex.FiniteSum(loss, (weights[:, None], weights))
    with pytest.raises(ropex.InputError, match=r"inner: does not depend on its first argument.*functional_call"):
        from_losses(dict(model.named_parameters()), lambda p: model(torch.ones(3)).square().sum(), penalty)
    with pytest.raises(ropex.InputError, match="named_parameters"):
        from_losses(model, penalty, penalty)
    with pytest.raises(ropex.InputError, match=r"model\.eval"):
        from_losses(torch.ones(50), lambda w, y: penalty(torch.nn.functional.dropout(w)), penalty, torch.ones(9), 3)


@pytest.mark.slow
def test_a_loss_that_jax_cannot_compile():
    jnp = pytest.importorskip("jax.numpy")
    problem = from_losses(jnp.zeros(2), lambda w: (w.sum() - 2) ** 2 if w[0] < 1e30 else 0.0, penalty)
    np.testing.assert_allclose(ropex.solve(problem).x, [1, 1], atol=1e-4)


def test_the_example(library, capsys):
    runpy.run_path(str(ROOT / f"examples/losses/with_{library.name}.py"))
    assert capsys.readouterr().out.startswith("converged")


@pytest.mark.slow
def test_the_sweep_of_the_batch_size_reaches_mlflow(torch, shell):
    own = "--config-dir", ROOT / "examples/batch_sweep", "problem=diabetes_fit", "method=adaptive"
    shell.run("-m", *own, "method.samples_only=true", "evaluations=5000", "replications=2", "problem.batch_size=2,128")
    metrics = {run.data.params["problem.batch_size"]: run.data.metrics for run in runs_of(shell.client())}
    assert metrics["128"]["distance"] < metrics["2"]["distance"] / 2
    assert 0 < metrics["128"]["error_estimate"] < metrics["2"]["error_estimate"]
