"""The ranking's problems as a study prepares them."""

import functools

import ropex
from ropex.problems import collections
from ropex.runtime.arrays import Array
from ropex.suite.studies.preparing import prepare, prepared


@functools.cache
def ranked(name: str) -> tuple[ropex.Problem, Array]:
    """With its x*."""
    problem = prepared(stated := collections.build(name), prepare(stated))
    assert problem.reference.solution is not None
    return problem, problem.reference.solution
