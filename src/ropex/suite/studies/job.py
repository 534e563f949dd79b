"""What Hydra's launcher runs for a study, in this process or in a worker: some problems to prepare, or some pairs."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from ropex.errors import InputError
from ropex.suite.config.settings import Node
from ropex.suite.failures import describe
from ropex.suite.runs.inputs import Inputs, listen
from ropex.suite.runs.record import hardware
from ropex.suite.studies.cache import digest
from ropex.suite.studies.design import Study
from ropex.suite.studies.store import Store
from ropex.suite.sweeps.worker import has_ended, working_for

if TYPE_CHECKING:  # A study that is all in its cache does without the solver.
    from ropex.core.problem import Problem
    from ropex.suite.studies.replication import Terms

# In this folder each job's file grows by so many bytes for an item. Reading one would pass for an input of a problem.
PROGRESS, TICKS = ".jobs", 20
Item = tuple[str, str | None]  # a problem, with a method unless it is to be prepared


def find_users_modules(study: Study) -> None:
    """Those beside the file come first."""
    sys.path += [path for path in study.paths[::-1] if path not in sys.path]
    listen()


@dataclass(frozen=True)
class Jobs:
    store: Store
    shares: list[list[Item]]  # of each job
    process: int  # the study's own

    def __call__(self, config: DictConfig) -> None:
        hydra, study = HydraConfig.get(), self.store.study
        is_local = os.getpid() != self.process and hydra.launcher._target_.endswith("JoblibLauncher")
        note, told = study.folder / PROGRESS / f"{hydra.job.num}.done", 0

        def observe(done: int, share: float = 0.0) -> None:
            nonlocal told
            if (reached := int(TICKS * (done + share))) > told:
                with note.open("ab") as file:
                    told += file.write(b"." * (reached - told))
                if is_local and has_ended(self.process):
                    raise KeyboardInterrupt

        with contextlib.chdir(study.paths[0]), working_for(self.process) if is_local else contextlib.nullcontext():
            find_users_modules(study)
            store = Store(study, self.store.launch)  # The code that counts is that which this process has read.
            for index, (problem, method) in enumerate(self.shares[hydra.job.num]):
                if method is None:
                    _prepare(store, problem)
                else:
                    _race(store, problem, method, functools.partial(observe, index))
                observe(index + 1)


def _data(inputs: Inputs) -> dict[str, str]:
    """Their code is part of the key."""
    return {name: found for name, found in inputs.digests().items() if name not in inputs.code}


def _prepare(store: Store, name: str) -> None:
    """Any error is a mistake in the study, and the next launch tries again."""
    from ropex.suite.studies.preparing import prepare
    from ropex.suite.studies.replication import build_problem

    (shelf, key), node, where = store.problem_shelf(name), store.study.problems[name], f"problems.{name}"
    if shelf.get(key) is not None:
        return
    inputs = Inputs(node)
    try:
        with inputs.watching(building=True):
            problem = build_problem(where, node)
        with inputs.watching():
            facts = prepare(problem, store.study.protocol.check)
    except (Exception, SystemExit) as error:
        is_placed = isinstance(error, InputError) and error.key.startswith(where)
        shelf.put(key, {"mistake": f"{where}: " * (not is_placed) + describe(error)}, {}, may_be_accident=True)
        return
    solution = None if facts["solution"] is None else facts["solution"].tolist()
    facts["digest"] = digest(solution, facts["estimated"], facts["is_measured"], _data(inputs))
    shelf.put(key, facts, _data(inputs))


def _race(store: Store, problem: str, method: str, observe: Callable[[float], None]) -> None:
    from ropex.suite.studies.replication import replicate
    from ropex.suite.studies.tuning import contest

    study, facts = store.study, store.facts(problem)
    if facts is None:
        raise InputError(f"problems.{problem}", "its code or its files have changed since the study began")
    (shelf, key), entrant = store.pair_shelf(problem, method, facts), study.methods[method]
    inputs, used, protocol = Inputs(study.problems[problem], entrant.everything), list[Node](), study.protocol
    most = protocol.trials * protocol.tuning_replications + 2 * protocol.replications

    def run(node: Node, terms: "Terms") -> Node:
        if (outcome := shelf.get(own := digest(node, terms))) is None:
            built = _problem(study, problem, facts)
            with inputs.watching():
                outcome = replicate(built, node, terms, lambda: observe(len(used) / most))
            outcome |= {"key": own, "processor": hardware()["processor"]}
            outcome = shelf.put(own, outcome, _data(inputs), outcome.get("is_accident", False))
        used.append(outcome)
        return outcome

    summary = contest(entrant, protocol, facts, run)
    read = {name: found for outcome in used for name, found in outcome["inputs"].items()}
    summary["processors"] = sorted({str(outcome["processor"]) for outcome in used})
    shelf.put(key, summary, read, any(outcome["launch"] for outcome in used))


_latest: dict[str, "Problem"] = {}


def _problem(study: Study, name: str, facts: Node) -> "Problem":
    """A process keeps the last that it built, since the pairs come problem by problem."""
    from ropex.suite.studies.preparing import prepared
    from ropex.suite.studies.replication import build_problem

    if facts["id"] not in _latest:
        _latest.clear()
        _latest[facts["id"]] = prepared(build_problem(key := f"problems.{name}", study.problems[name]), facts, key)
    return _latest[facts["id"]]
