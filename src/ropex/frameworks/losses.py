"""`from_losses`: a problem from parameters, two losses and data."""

import importlib.util
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ropex.core.operators.base import Function, Operator
from ropex.core.operators.finite_sum import FiniteSum, checked_tables
from ropex.core.problem import Problem
from ropex.core.sets.base import Domain, Reals
from ropex.driver.checks import REPEATS
from ropex.errors import InputError
from ropex.frameworks.batches import Batches
from ropex.frameworks.convexity import negative_curvature
from ropex.frameworks.framework import Framework, Gradient
from ropex.runtime.arrays import Array, norm

SINGLE_TOLERANCE = 1e-4
SEARCH_ROWS = 512  # on which negative curvature is sought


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
    domain: Domain | None = None,
) -> Problem:
    """Among the parameters of least `inner` loss, those of least `outer` loss, as `outputs["parameters"]`.

    Args:
        parameters: a tensor or a dict of tensors of PyTorch, or a pytree of JAX. They are also the start.
        inner: `inner(parameters, *batch)` returns the mean loss of a batch. It must be convex.
        outer: `outer(parameters)` returns a number. It must be convex too.
        data: a tuple of arrays with a row for each example, or something to iterate such as a DataLoader, or None.
        batch_size: the rows in a sample of a tuple. None takes them all.
        domain: a set for the parameters as one vector, leaf by leaf. The default is no constraint.
    """
    for key, loss in (("inner", inner), ("outer", outer)):
        if not callable(loss):
            raise InputError(key, f"must be a function that returns a loss, got {type(loss).__name__}")
    framework = _framework_of(parameters)
    start, gradient, of_outer = framework.start, framework.gradient("inner", inner), framework.gradient("outer", outer)
    if isinstance(domain, Domain) and domain.size != len(start):
        raise InputError("domain", f"has {domain.size} variables, and the parameters have {len(start)} numbers")
    operator, part, whole = _on_data(gradient, data, batch_size, framework)
    problem = LossProblem(
        operator,
        Function(of_outer, key="outer"),
        domain or Reals(len(start)),
        start=domain.nearest(start) if isinstance(domain, Domain) else start,
        readout=lambda x: {"parameters": framework.structured(x)},
    )
    problem.shapes = framework.shapes
    if framework.dtype == np.float32:
        problem.tolerance = SINGLE_TOLERANCE
    problem.objection = _objection("inner", gradient, part, whole, problem) or _objection(
        "outer", of_outer, (), (), problem
    )
    return problem


def _framework_of(parameters: Any) -> Framework:
    torch, leaf = sys.modules.get("torch"), parameters
    while isinstance(leaf, Mapping | list | tuple) and len(leaf):
        leaf = next(iter(leaf.values() if isinstance(leaf, Mapping) else leaf))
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

    return Jax(parameters)


def _on_data(
    gradient: Gradient, data: Any, batch_size: int | None, framework: Framework
) -> tuple[Operator, tuple[Any, ...], tuple[Any, ...]]:
    """The inner operator, a small batch, and the largest that there is."""
    if hasattr(data, "shape") or sparse.issparse(data):
        data = (data,)
    if isinstance(data, tuple):
        tables = checked_tables(tuple(map(framework.to_numpy, data)))
        rows = np.random.default_rng(0).permutation(tables[0].shape[0])[:SEARCH_ROWS]
        return FiniteSum(gradient, tables, batch_size), tuple(table[rows] for table in tables), tables
    if batch_size is not None:
        raise InputError("batch_size", "applies only where data is a tuple of arrays. A DataLoader has its own")
    if data is None:
        return Function(gradient, key="inner"), (), ()
    if not isinstance(data, Iterable) or isinstance(data, str | Mapping):
        raise InputError(
            "data", f"must be a tuple of arrays, or give batches as a DataLoader does, got {type(data).__name__}"
        )
    if isinstance(data, list) and len({getattr(item, "shape", ())[1:] for item in data}) > 1:
        raise InputError("data", "is a list, whose items count as batches. Give the arrays of a table as a tuple")
    batches = Batches(gradient, data, framework)
    return batches, batches.first, batches.first


def _objection(key: str, gradient: Gradient, part: Any, whole: Any, problem: Problem) -> InputError | None:
    def on(batch: Any) -> Callable[[Array], Array]:
        return lambda x: np.asarray(gradient(x, *batch), float)

    once, again = (on(part)(problem.start) for _ in range(2))
    if norm(again - once) > REPEATS * norm(once):
        reason = "gives different gradients for the same parameters and batch. Turn dropout off, as model.eval() does"
        raise InputError(key, f"{reason}, and give batches through data")
    curvature = negative_curvature(on(part), on(whole), problem.start, problem.domain.nearest)
    if curvature is None:
        return None
    reason = (
        f"is not convex: it has the curvature {curvature:.2g} along some line, as a network with a hidden layer does"
    )
    return InputError(key, f"{reason}. solve(..., check=False) goes ahead regardless, and then never ends converged")
