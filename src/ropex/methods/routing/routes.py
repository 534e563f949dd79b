"""The one table that chooses the solvers. docs/solving.md has it in words."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from ropex.core.operators.affine import Affine
from ropex.core.operators.restating import terms_of
from ropex.core.problem import Problem
from ropex.core.sets.nuclear import NuclearBall
from ropex.driver.truth import TRUTH_LIMIT
from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.adaptive.epochs import Averaging
from ropex.methods.adaptive.estimates import ESTIMATE_COST
from ropex.methods.adaptive.models.run import Modelling
from ropex.methods.adaptive.sampled.run import SampledRun
from ropex.methods.adaptive.sampled.whitening import most_rank, probes_for
from ropex.methods.adaptive.smooth import Continuing
from ropex.methods.adaptive.survey import Survey
from ropex.methods.routing.direct import Factorisation, Newton, Products, newton_budget, newton_cost
from ropex.methods.routing.facts import Facts, Regime, suits_products
from ropex.methods.routing.solver import Direct, Task
from ropex.runtime.precision import EPS
from ropex.selection.attempt import NO_GAP, Attempt, Claim
from ropex.selection.cost import SECOND

# Factorising comes first if it is this quick, since it gives the gaps too.
QUICK_WORK = SECOND / 3
# Newton's models are dense. Up to the first size they cost less than steps, and beyond the second over a minute.
QUICK_SIZE, LARGEST_SIZE = 500, 2500
# Fitted models go first on these. Sampling noise may fade, so it comes to them only if the cycles see it last.
FOR_MODELS = Regime.ADDITIVE, Regime.AFFINE, Regime.STEEP
FOR_EPOCHS = *FOR_MODELS, Regime.SAMPLING, Regime.LASTING, Regime.JUMPS
# Newton's method is due when steps have cost this many times what it would, and whenever that has quadrupled.
PATIENCE, BACKOFF = 2, 4
# On full passes it is due by this share of the budget.
PASSES_DUE = 0.1
# The end of the budget goes to it, as this many times its usual cost, if that is no more than this share.
LAST_CALL_COSTS, LAST_CALL_SHARE = 4, 0.05


@functools.singledispatch
def own_solver(problem: Problem, task: Task) -> BlockRun:
    """A problem that `is_implicit`, such as a road network, registers its solver here."""
    raise NotImplementedError


def _products_pay(facts: Facts) -> bool:
    problem = facts.problem
    kinks = [term for level in (problem.inner, problem.outer) if (term := level.parts[1])]
    if facts.is_exact:
        is_costly = facts.direct_work > QUICK_WORK and (facts.size > TRUTH_LIMIT or bool(kinks))
        return is_costly or facts.direct_work == math.inf or problem.inner.precision > EPS
    has_no_model = isinstance(problem.domain, NuclearBall) or not all(term.has_matrices for term in kinks)
    return facts.polishes and (facts.size > LARGEST_SIZE or has_no_model)


def _newton_fits(facts: Facts) -> bool:
    is_possible = facts.is_adaptive and facts.face is None and all(facts.wholes.operators)
    return is_possible and facts.size <= LARGEST_SIZE and newton_cost(facts) <= newton_budget(facts)


def _newton_pays_at_once(facts: Facts) -> bool:
    has_cycles = facts.is_noisy and facts.given.domain.euclidean
    return facts.polishes and facts.size <= QUICK_SIZE and not has_cycles


def _may_step(facts: Facts) -> bool:
    return (facts.is_adaptive or facts.face is not None) and facts.remaining > ESTIMATE_COST


def _models_go_first(facts: Facts) -> bool:
    has_no_cycles = facts.found.regime is Regime.SAMPLING and not facts.given.domain.euclidean
    return (facts.found.regime in FOR_MODELS or has_no_cycles) and facts.may_model


def _cycles_suit(facts: Facts) -> bool:
    """Whether η may fall to zero, because the noise in F either fades there or lies in its range.

    Sampling has such noise. Noise that is added to F has not, unless a preconditioner can keep it within the range.
    """
    regime, size = facts.found.regime, facts.size
    if regime is Regime.AFFINE:
        is_affordable = most_rank(size) == size and 10 * probes_for(size) <= facts.remaining
        return facts.is_free and facts.polishes and is_affordable
    is_sampled = regime in (Regime.SAMPLING, Regime.STEEP, Regime.SINGLE)
    return is_sampled and facts.given.domain.euclidean


class Row(NamedTuple):
    name: str
    start: Callable[[Task], Direct | BlockRun]
    applies: Callable[[Facts], bool]
    is_exact: bool = False  # whether it counts as the method `exact`, where that applies


# The run tries each row that applies, in this order, until the judge accepts an attempt.
ROUTE = (
    Row("network", lambda task: own_solver(task.facts.given, task), lambda f: f.given.is_implicit),
    Row("products", Products, lambda f: suits_products(f.given) and _products_pay(f), is_exact=True),
    Row("factorisation", Factorisation, lambda f: f.can_factorise, is_exact=True),
    NEWTON := Row("newton", Newton, lambda f: _newton_pays_at_once(f) and _newton_fits(f)),
    Row("survey", Survey, _may_step),
    Row("continuation", Continuing, lambda f: f.found.regime is Regime.SMOOTH),
    Row("models", Modelling, _models_go_first),
    Row("cycles", SampledRun, lambda f: _cycles_suit(f) and not f.found.is_served),
    Row("models", Modelling, lambda f: f.found.regime is Regime.LASTING),
    Row("epochs", Averaging, lambda f: f.found.regime in FOR_EPOCHS and not f.found.is_served),
)


def may_do_better(facts: Facts, solver: str, attempt: Attempt) -> bool:
    """Whether the run goes on from a solver that rounding has limited.

    The values of a least-squares term have only half of the digits that its matrix has. So a later answer must agree
    with that of the matrix, and none is sought if that has no error bound.
    """
    if solver == "products":
        return facts.can_factorise
    is_affine = all(isinstance(term, Affine) for term in terms_of(facts.given.inner))
    return solver == "factorisation" and (attempt.error is not None or (is_affine and attempt.doubt == NO_GAP))


def newton_is_due(facts: Facts, claim: Claim) -> bool:
    """Whether it takes up the answer so far of a solver that steps. On a large problem, steps verify a candidate."""
    cost, last, now = newton_cost(facts), facts.found.polished_at, facts.iteration
    first = min(cost, PASSES_DUE * facts.limit) if facts.is_noisy else PATIENCE * cost
    is_overdue = facts.polishes and now >= max(first, BACKOFF * last)
    is_asked = claim is Claim.STALLED or (claim is Claim.CANDIDATE and facts.size <= QUICK_SIZE)
    is_last_call = (
        last < facts.limit - LAST_CALL_COSTS * cost <= now and LAST_CALL_COSTS * cost <= LAST_CALL_SHARE * facts.limit
    )
    return (is_overdue or (not facts.is_noisy and (is_asked or is_last_call))) and _newton_fits(facts)
