"""A study from its config to its files: launch what the cache lacks, and then sum up all of it."""

import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.types import HydraContext
from omegaconf import DictConfig

from ropex.errors import InputError, RopexError
from ropex.progress import has_audience
from ropex.suite import terminal
from ropex.suite.config.build import refuse_unknown
from ropex.suite.config.settings import Node
from ropex.suite.failures import describe
from ropex.suite.files import exclusively
from ropex.suite.runs.code import reached_by
from ropex.suite.runs.inputs import targets_in
from ropex.suite.studies import cache, outputs, publishing
from ropex.suite.studies.design import Study, read_study
from ropex.suite.studies.job import PROGRESS, TICKS, Item, Jobs, find_users_modules
from ropex.suite.studies.results import Results
from ropex.suite.studies.store import Store
from ropex.suite.studies.wording import counted
from ropex.suite.sweeps.launch import SWEEP_LOCK
from ropex.suite.sweeps.loader import SharingLoader

MOST_JOBS = 128  # Each costs a composed config, or a place in a cluster's queue.


def run_study(context: HydraContext, config: DictConfig, arguments: list[str]) -> None:
    for override in OverridesParser.create().parse_overrides(arguments):
        if override.is_sweep_override():
            raise InputError(override.key_or_group, "a study takes one value. Write a list in brackets, as in [a,b]")
    loader = SharingLoader(context.config_loader)
    context, study = HydraContext(loader, context.callbacks), read_study(loader, config)
    find_users_modules(study)
    outputs.refuse_foreign_files(study.folder)
    store = Store(study, uuid.uuid4().hex)
    facts = {name: found for name in study.problems if (found := store.facts(name))}
    summaries = _summaries(store, facts)
    if missing := [pair for pair in study.pairs() if pair not in summaries]:
        _check(study, missing, facts)
    for name in (cache.FOLDER, PROGRESS):
        (study.folder / name).mkdir(parents=True, exist_ok=True)
    with exclusively(study.folder / SWEEP_LOCK, patience=2):
        if new := [name for name in study.problems if name not in facts]:
            _launch(context, config, store, [(name, None) for name in new], f"Preparing {counted(len(new), 'problem')}")
            facts |= {name: _prepared(store, name) for name in new}
            summaries = _summaries(store, facts)
        if missing := [pair for pair in study.pairs() if pair not in summaries]:
            missing.sort(key=lambda pair: -facts[pair[0]]["variables"])  # So no core waits for a large one at the end.
            title = f"Running {counted(len(missing), 'pair')} of a problem and a method"
            _launch(context, config, store, [*missing], title + f", with {len(summaries)} cached" * bool(summaries))
            summaries = _summaries(store, facts)
        else:
            terminal.say("All runs are cached.")
        results = Results.of(study, facts, summaries)
        publishing.send_runs(store, results)
        is_new = outputs.write(results)
        outputs.show(results)
        publishing.finish(study, is_new)
    if unfinished := sum(pair not in summaries for pair in study.pairs()):
        raise RopexError(f"{unfinished} pairs did not finish. The same command runs only those")


def _summaries(store: Store, facts: dict[str, Node]) -> dict[tuple[str, str], Node]:
    pairs = (pair for pair in store.study.pairs() if pair[0] in facts)
    return {pair: found for pair in pairs if (found := store.summary(*pair, facts[pair[0]]))}


def _check(study: Study, missing: list[tuple[str, str]], facts: dict[str, Node]) -> None:
    """Only what has to run is imported. The rest passed this check when it ran."""
    from ropex.suite.studies.replication import parameters_of
    from ropex.suite.studies.tuning import check_entrant

    for node in (*study.problems.values(), *(entrant.everything for entrant in study.methods.values())):
        reached_by(*targets_in(node))  # The source is read before it is imported.
    for name in dict.fromkeys(method for _, method in missing):
        check_entrant(f"methods.{name}", study.methods[name])
    for name, node in study.problems.items():
        if name not in facts:
            key = f"problems.{name}"
            refuse_unknown(key, node.keys() - {"_target_", "constants"}, parameters_of(key, node))


def _prepared(store: Store, name: str) -> Node:
    if (facts := store.facts(name)) is None:
        raise RopexError(f"problems.{name}: was not prepared, or its files changed meanwhile. Run the command again")
    if "mistake" in facts:
        raise RopexError(facts["mistake"])
    return facts


def _launch(context: HydraContext, config: DictConfig, store: Store, items: list[Item], title: str) -> None:
    size = -(-len(items) // MOST_JOBS)
    shares = [items[first : first + size] for first in range(0, len(items), size)]
    task = Jobs(store, shares, os.getpid())
    launcher = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=task, config=config)
    terminal.say(f"{title}.")
    try:
        with _progress(store.study, len(items)):
            returns = launcher.launch([[] for _ in shares], initial_job_idx=0)
    except Exception as error:  # A worker died. The results show which pairs that cost.
        terminal.fail(f"the launcher failed: {' '.join(str(error).split())[:400]}")
        return
    for text in dict.fromkeys(filter(None, map(_failure, returns))):
        terminal.fail(text)


def _failure(job: JobReturn) -> str:
    try:
        return str(job.return_value or "")
    except Exception as error:
        return describe(error)


@contextmanager
def _progress(study: Study, total: int) -> Iterator[None]:
    """A bar in a terminal, and elsewhere a line every few seconds."""
    over, folder = threading.Event(), study.folder / PROGRESS
    for note in folder.glob("*.done"):
        note.unlink()

    def watch() -> None:
        with terminal.progress(study.folder.name, 1000) as show:
            while not over.wait(0.5):
                share = sum(note.stat().st_size for note in folder.glob("*.done")) / TICKS / total
                show(int(1000 * share), "" if has_audience() else f"{share:.0%} done")

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
