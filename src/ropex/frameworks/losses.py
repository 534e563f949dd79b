"""`from_losses`: a problem from parameters, two losses and data."""

import importlib.util
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ropex.core.operators.base import Function
from ropex.core.problem import Problem
from ropex.core.sets.base import Domain
from ropex.errors import InputError
from ropex.frameworks.convexity import negative_curvature
from ropex.frameworks.data import Inner
from ropex.frameworks.framework import Framework, Gradient
from ropex.frameworks.reduction import differ
from ropex.frameworks.trees import leaves, spelt
from ropex.runtime.arrays import Array, norm

SINGLE_TOLERANCE = 1e-4
PROBING = 0.01  # how far from the start the loss is tried on parts of the data, beside the start's size


class LossProblem(Problem):
    shapes: dict[str, tuple[int, ...]]

    def storable(self, outputs: dict[str, Any]) -> dict[str, Any]:
        """A run folder has x, so it only needs to say how x is cut up."""
        return {"parameter_shapes": [[name, list(shape)] for name, shape in self.shapes.items()]}


def from_losses(
    parameters: Any,
    inner: Callable[..., Any],
    outer: Callable[[Any], Any],
    data: Any = None,
    batch_size: int | None = None,
    domain: Any = None,
    weighted: bool | None = None,
) -> Problem:
    """Among the parameters of least `inner` loss, those of least `outer` loss, as `outputs["parameters"]`.

    Args:
        parameters: a tensor or a dict of tensors of PyTorch, or a pytree of JAX. They are also the start.
            Frozen tensors stay as they are.
        inner: `inner(parameters, *batch)` returns the mean or the summed loss of a batch. It must be convex.
        outer: `outer(parameters)` returns a number. It must be convex too.
        data: a tuple of arrays with a row for each example, or something to iterate such as a DataLoader, or None.
        batch_size: the rows in a sample of a tuple. None takes them all.
        domain: sets in the structure of the parameters, or one set for them all, leaf by leaf as they are written.
            What has none is free.
        weighted: whether the weights of a loader's `WeightedRandomSampler` count.
    """
    for key, loss in (("inner", inner), ("outer", outer)):
        if not callable(loss):
            raise InputError(key, f"must be a function that returns a loss, got {type(loss).__name__}")
    framework = _framework_of(parameters, as_written=not _treats_all_alike(domain))
    gradient, of_outer = framework.gradient("inner", inner), framework.gradient("outer", outer)
    within = framework.domain(domain)
    start = within.nearest(framework.start)
    step = np.random.default_rng(0).standard_normal(len(start)) * max(norm(start), 1.0) / len(start) ** 0.5
    operator, part, whole = Inner(gradient, framework, within.nearest(start + PROBING * step)).on(
        data, batch_size, weighted
    )
    problem = LossProblem(
        operator,
        Function(of_outer, key="outer"),
        within,
        start=start,
        readout=lambda x: {"parameters": framework.structured(x)},
    )
    problem.shapes = {spelt(place): shape for place, shape in framework.shapes.items()}
    problem.former_size = len(start) + framework.frozen_size if framework.frozen_size else None
    if framework.dtype == np.float32:
        problem.tolerance = SINGLE_TOLERANCE
    problem.objection = _objection("inner", gradient, part, whole, problem) or _objection(
        "outer", of_outer, (), (), problem
    )
    return problem


def _treats_all_alike(domain: Any) -> bool:
    """Whether the order of the leaves makes no difference to it."""
    is_box = isinstance(domain, Domain) and domain.is_box
    return domain is None or (is_box and all((side == side[0]).all() for side in domain.outline().bounds))


def _framework_of(parameters: Any, as_written: bool) -> Framework:
    torch, leaf = sys.modules.get("torch"), next(iter(leaves(parameters).values()), parameters)
    if torch and isinstance(leaf, torch.nn.Module):
        raise InputError("parameters", "is a module. Give dict(model.named_parameters()), and use functional_call")
    if torch and isinstance(leaf, torch.Tensor):
        from ropex.frameworks.with_torch import Torch

        return Torch(parameters)
    if importlib.util.find_spec("jax") is None:
        raise InputError(
            "parameters", f"must be PyTorch's tensors, or JAX must be installed. Got {type(leaf).__name__}"
        )
    from ropex.frameworks.with_jax import Jax

    return Jax(parameters, as_written)


def _objection(key: str, gradient: Gradient, part: Any, whole: Any, problem: Problem) -> InputError | None:
    def on(batch: Any) -> Callable[[Array], Array]:
        return lambda x: np.asarray(gradient(x, *batch), float)

    if differ(on(part)(problem.start), on(part)(problem.start)):
        reason = "gives different gradients for the same parameters and batch. Turn dropout off, as model.eval() does"
        raise InputError(key, f"{reason}, and give batches through data")
    curvature = negative_curvature(on(part), on(whole), problem.start, problem.domain.nearest)
    if curvature is None:
        return None
    reason = (
        f"is not convex: it has the curvature {curvature:.2g} along some line, as a network with a hidden layer does"
    )
    return InputError(key, f"{reason}. solve(..., check=False) goes ahead regardless, and then never ends converged")
