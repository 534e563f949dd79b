"""What the parameters, the domain and the data say is obeyed, or refused."""

import collections

import numpy as np
import pytest

import ropex

from_losses = ropex.builders.from_losses
pytestmark = pytest.mark.xdist_group("frameworks")
VALUES = np.float32([0] * 8 + [9])  # Their mean is 1.


def squares(weights):
    return (weights**2).sum()


def fitted(start, inner, data=None, outer=squares, status="converged", **options):
    solution = ropex.solve(from_losses(start, inner, outer, data, **options), max_evaluations=3000)
    assert solution.status == status
    return solution


def zeros(library, *shape):
    return library.array(np.zeros(shape, np.float32))


def test_frozen_parameters_stay_as_they_are(torch):
    model = torch.nn.Linear(2, 1).double()
    model.bias.requires_grad_(False).fill_(5.0)

    def loss(parameters):
        return (torch.func.functional_call(model, parameters, torch.ones(2).double()) - 8).square().sum()

    def outer(parameters):
        return sum(map(squares, parameters.values()))

    fit = fitted(dict(model.named_parameters()), loss, outer=outer).outputs["parameters"]
    assert (fit["weight"].tolist(), fit["bias"].tolist()) == ([pytest.approx([1.5, 1.5])], [5])
    assert fitted(model.state_dict(), loss, outer=outer).x == pytest.approx([8 / 3] * 3)
    with pytest.raises(ropex.InputError, match="has 3 variables, and the parameters have 2 numbers that are not"):
        from_losses(dict(model.named_parameters()), loss, outer, domain=ropex.Orthant(3))
    with pytest.raises(ropex.InputError, match="at least one number that is not frozen"):
        from_losses(dict(model.requires_grad_(False).named_parameters()), loss, outer)


@pytest.mark.parametrize(
    "domain",
    [
        ropex.Box([0, 0, -np.inf, 2], np.inf, 4),
        {"more": [None, ropex.Box(2, 3, 1)], "weights": ropex.Orthant(2)},
        {"weights": ropex.Orthant(2), "more": ropex.Box([-9, 2], 9, 2)},
    ],
    ids=range(3),
)
def test_a_domain_means_the_same_in_both_frameworks(library, domain):
    def inner(p):
        return sum(squares(leaf + 1) for leaf in (p["weights"], *p["more"]))

    start = {"weights": zeros(library, 2), "more": [zeros(library), zeros(library)]}
    solution = fitted(start, inner, outer=inner, domain=domain)
    fit = solution.outputs["parameters"]
    assert [*np.asarray(fit["weights"]), *map(float, fit["more"])] == pytest.approx([0, 0, -1, 2], abs=1e-3)
    assert solution.x == pytest.approx([0, 0, -1, 2], abs=1e-3)


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ({"wieghts": ropex.Orthant(2)}, "names no parameter"),
        ({"weights": ropex.Orthant(3)}, "has 3"),
        ({"weights": 0}, "must be a set"),
    ],
)
def test_a_domain_that_does_not_fit_its_leaf(library, domain, message):
    with pytest.raises(ropex.InputError, match=rf"domain\['w.*'\]: {message}"):
        from_losses({"weights": zeros(library, 2)}, squares, squares, domain=domain)


Row = collections.namedtuple("Row", "name values")


@pytest.mark.parametrize(
    ("row", "pick"),
    [
        (lambda y: y, lambda y: y),
        (lambda y: {"name": "a", "more": {"y": y}}, lambda batch: batch["more"]["y"]),
        (lambda y: Row("a", [y, y]), lambda name, values: values[1]),
    ],
    ids=["plain", "dict", "nested"],
)
@pytest.mark.parametrize("reduction", ["mean", "sum"])
def test_a_loader_gives_the_mean_of_its_rows_whatever_their_structure(torch, library, row, pick, reduction):
    loader = torch.utils.data.DataLoader([row(y) for y in VALUES], batch_size=8)
    solution = fitted(zeros(library), lambda w, *batch: getattr((w - pick(*batch)) ** 2, reduction)(), loader)
    assert solution.x == pytest.approx(1, abs=1e-3)


def test_a_loader_gives_the_mean_of_its_rows_whatever_its_sampler(torch):
    data, rows = torch.utils.data, torch.tensor(VALUES)
    uneven = data.WeightedRandomSampler([1] * 8 + [8], 90)

    def mean(status="converged", weighted=None, **options):
        loader = data.DataLoader(rows, 4, **options)
        return fitted(torch.zeros(()), lambda w, y: squares(w - y) / len(y), loader, status=status, weighted=weighted).x

    for options in (
        {"drop_last": True},
        {"sampler": data.RandomSampler(rows, True, 2)},
        {"sampler": uneven, "weighted": False},
    ):
        assert mean(**options) == pytest.approx(1, abs=1e-3)
    for subset in ([6, 7, 8], data.SubsetRandomSampler(torch.arange(6, 9))):
        assert mean(sampler=subset) == pytest.approx(3, abs=1e-3)
    assert mean("budget_exhausted", sampler=uneven, weighted=True) == pytest.approx(4.5, abs=0.3)
    with pytest.raises(ropex.InputError, match="weighted: is needed"):
        mean(sampler=uneven)


@pytest.mark.parametrize("reduction", ["mean", "sum"])
def test_tables_lists_and_streams_weigh_all_rows_alike(torch, reduction):
    class Stream(torch.utils.data.IterableDataset):
        def __iter__(self):
            return iter({"y": y} for y in VALUES)

    def loss(w, batch):
        return getattr((w - (batch["y"] if isinstance(batch, dict) else batch)) ** 2, reduction)()

    for data, size in (((VALUES,), 2), ([{"y": VALUES[:8]}, {"y": VALUES[8:]}], None)):
        solution = fitted(torch.zeros(()), loss, data, batch_size=size)
        assert (solution.x, solution.warnings) == (pytest.approx(1, abs=1e-3), [])
    stream = torch.utils.data.DataLoader(Stream(), 8, drop_last=True)
    assert fitted(torch.zeros(()), loss, stream, status="budget_exhausted").x == pytest.approx(1, abs=0.15)


def test_rows_that_are_drawn_anew_each_time_make_a_sampler(torch):
    loader = torch.utils.data.DataLoader(
        torch.tensor(VALUES), 4, collate_fn=lambda rows: torch.normal(torch.stack(rows), 1)
    )
    first, again = (
        fitted(torch.zeros(()), lambda w, y: ((w - y) ** 2).mean(), loader, status="budget_exhausted") for _ in "ab"
    )
    assert first.x == again.x == pytest.approx(1, abs=0.2)


def test_a_loss_that_depends_on_how_the_rows_are_batched_is_refused(torch):
    rows = torch.tensor(VALUES)
    for data, size in (((rows,), 4), (torch.utils.data.DataLoader(rows, 3), None), ([rows[:2], rows[2:]], None)):
        with pytest.raises(ropex.InputError, match="inner: is neither a mean nor a sum"):
            from_losses(torch.ones(()), lambda w, y: squares(w - y) + 10 * w**2, squares, data, size)


@pytest.mark.parametrize("column", [1.7e9 + np.arange(9.0), np.full(9, 1e40), np.full(9, 1e-50)], ids=range(3))
@pytest.mark.parametrize("form", [tuple, list])
def test_floats_that_single_precision_cannot_hold_are_refused(library, column, form):
    with pytest.raises(ropex.InputError, match=r"data.*which in float32 would be"):
        from_losses(zeros(library), lambda w, y: ((w - y) ** 2).mean(), squares, form([column]))


def test_large_whole_numbers_and_short_floats(torch, library):
    def loss(w, y):
        return ((w - y / 1e9) ** 2).mean()

    assert fitted(zeros(library), loss, (torch.full([4], 2.0**30).bfloat16(),)).x == pytest.approx(1.0737, abs=1e-3)
    for data in ((np.array([1, 7 * 10**9]),), [np.array([1]), np.array([7 * 10**9])]):
        if library.name == "torch":
            assert fitted(zeros(library), loss, data).x == pytest.approx(3.5, abs=1e-3)
        else:
            with pytest.raises(ropex.InputError, match=r"holds 7000000000, which in int32.*jax_enable_x64"):
                fitted(zeros(library), loss, data)
