"""`solve`, the library's front door."""

import contextlib

from ropex.core.problem import Problem
from ropex.driver.driver import Driver
from ropex.driver.method import Method, Request
from ropex.driver.solution import Solution
from ropex.errors import InputError, RopexError, choice, number, whole
from ropex.methods.accelerated import BiFISTA
from ropex.methods.auto import Adaptive, Auto, Exact
from ropex.methods.conditional_gradient import IRSCG
from ropex.methods.descent import HSDM, BiGSAM, BiSG, Tikhonov
from ropex.methods.extragradient import IREG, InertialIREG, PenalisedSEG, StrongIREG
from ropex.methods.incremental import PairIG, RandomBlockIRG
from ropex.methods.policies import Policy
from ropex.methods.r_opex import ROpEx
from ropex.methods.variance_reduced import VREG
from ropex.progress import has_audience, progress_bar
from ropex.runtime import memory

BASELINES = (
    IREG,
    StrongIREG,
    InertialIREG,
    PenalisedSEG,
    RandomBlockIRG,
    PairIG,
    Tikhonov,
    HSDM,
    BiGSAM,
    BiSG,
    BiFISTA,
    IRSCG,
    VREG,
)
METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (Auto, Exact, Adaptive, ROpEx, *BASELINES)}
# A call that is over sooner than this many seconds shows no progress bar.
QUIET_SECONDS = 1.5


@memory.explained("problem")
def solve(
    problem: Problem,
    method: Method | type[Method] | str | None = None,
    *,
    policy: Policy | str | None = None,
    max_evaluations: int | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    batch_size: int | None = None,
    replications: int = 1,
    seed: int = 0,
    radius: float | None = None,
    threads: int | None = None,
    checkpoints: int = 100,
    gaps: str = "auto",
    check: bool = True,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Solution:
    """Solve a hierarchical variational inequality.

    Args:
        problem: the two operators and the domain.
        method: a name in `METHODS`, or a method with its options. The default is "ropex" if a policy is
            given, and otherwise "auto", which tries the solvers of "exact" and then those of "adaptive".
        policy: one of the paper's policies, or "repaired", for the method "ropex".
        max_evaluations: the most calls of either operator in a replication. The default is 200,000.
        iterations: K, as an alternative to `max_evaluations`.
        tolerance: the relative accuracy that "converged" and "estimated" stand for. The default is 1e-6, and 1e-4
            for losses in single precision.
        batch_size: B, the number of samples of F that a step averages.
        replications: independent runs, each with a random stream of its own, made from `seed`.
        radius: D_X, which the paper's policies need on an unbounded set.
        threads: the default is one for each core. It never changes the result.
        checkpoints: about how many rows the trace has for each replication.
        gaps: "exact" solves the programs that gaps need at any size, and "auto" up to 1,000 variables. "bound"
            takes upper bounds in place of quadratic programs. "distance" measures only that, if the problem states x*,
            and "none" measures nothing.
        check: whether to refuse an operator that is seen not to be monotone.
        time_limit: seconds after which the best answer so far is returned, as "budget_exhausted".
        progress: whether a long call shows a bar. The default is to show one in a terminal or a notebook.

    On Ctrl-C, the `KeyboardInterrupt` has the answer so far as its `solution`.
    """
    if not isinstance(problem, Problem):
        raise InputError("problem", f"must be a ropex.Problem, got {type(problem).__name__}")
    if policy is not None:
        if method not in (None, "ropex"):
            raise InputError("policy", "applies to method='ropex' only")
        method = ROpEx(policy)
    elif isinstance(method, type) and issubclass(method, Method):
        method = method()
    elif not isinstance(method, Method):
        method = METHODS[choice("method", "auto" if method is None else method, METHODS)]()
    if iterations is None:
        max_evaluations = whole("max_evaluations", 200_000 if max_evaluations is None else max_evaluations)
    elif max_evaluations is not None:
        raise InputError("iterations", "give either this or max_evaluations")
    if radius is not None:
        problem = problem.with_constants(D_X=number("radius", radius, above=0))
    tolerance = problem.tolerance if tolerance is None else tolerance
    request = Request(1 if iterations is None else iterations, max_evaluations, batch_size, tolerance, check)
    driver = Driver(
        problem,
        method,
        request,
        replications=replications,
        seed=seed,
        threads=threads,
        checkpoints=checkpoints,
        gaps=gaps,
        time_limit=time_limit,
    )
    shown = has_audience() if progress is None else progress
    with progress_bar("ropex", driver.plan.iterations, shown, QUIET_SECONDS) as show:
        try:
            return driver.solve(lambda _: show(driver.iteration, driver.progress))
        except KeyboardInterrupt as interrupt:
            with contextlib.suppress(RopexError):
                interrupt.solution = driver.cut_short()  # type: ignore[attr-defined]
                interrupt.add_note(
                    "The answer so far is this exception's .solution: sys.last_value.solution at a prompt."
                )
            raise
