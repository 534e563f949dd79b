"""A study's final runs as the run folders of a sweep, which MLflow then mirrors as it does any other."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import cast

import numpy as np

from ropex.suite.config.schema import CONF
from ropex.suite.config.settings import Node, Settings
from ropex.suite.files import read_yaml, write_json, write_table, write_yaml
from ropex.suite.runs.folder import RunFolder
from ropex.suite.runs.inputs import fingerprint
from ropex.suite.runs.record import FORMAT_VERSION, Record
from ropex.suite.studies.cache import digest
from ropex.suite.studies.design import POLICY, R_OPEX, Study
from ropex.suite.studies.outputs import FILES
from ropex.suite.studies.results import CHOICES, UNFINISHED, Entry, Final, Results
from ropex.suite.studies.store import Store
from ropex.suite.sweeps.launch import RUNS_OF_A_STUDY, Launch
from ropex.suite.tracking import second_process
from ropex.suite.tracking.studies import complete_study, mirror_study


def send_runs(store: Store, results: Results) -> None:
    """A folder is named by its runs, so one that exists is complete. Those that the study no longer has move aside."""
    study, sweep = store.study, store.study.folder / RUNS_OF_A_STUDY
    if not study.tracking["enabled"]:
        return
    (sweep / "previous").mkdir(parents=True, exist_ok=True)
    launch, names = Launch.begin(sweep, True, ["problem", "method", "choice"], 1), list[str]()
    for entry, label, final in _finals(results):
        runs = [run["id"] for run in final.runs], study.protocol.replications
        names.append(name := digest(entry.problem, entry.method, label, runs)[:16])
        with contextlib.suppress(FileNotFoundError):
            (sweep / "previous" / name).rename(sweep / name)
        if (folder := RunFolder(sweep / name)).record() is None:
            shelf, _ = store.pair_shelf(entry.problem, entry.method, facts := results.facts[entry.problem])
            outcomes = [shelf.get(run["key"]) or run for run in final.runs]
            record = _record(study, launch, entry, label, facts)
            _write(folder, record, _settings(study, entry, facts, outcomes[0]), outcomes)
    for folder in RunFolder.all_below(sweep):
        if folder.path.name not in names:
            folder.path.rename(sweep / "previous" / folder.path.name)
    second_process.submit(mirror_study, sweep, launch.sweep, names, study.tracking)


def finish(study: Study, has_new_files: bool) -> None:
    if study.tracking["enabled"]:
        files, sweep = [study.folder / name for name in FILES], study.folder / RUNS_OF_A_STUDY
        second_process.submit(complete_study, sweep, study.tracking["uri"], files, has_new_files)
        second_process.finish()


def _finals(results: Results) -> Iterator[tuple[Entry, str, Final]]:
    for entry in results:
        labelled = (
            [(" and ".join(CHOICES), entry.finals[CHOICES[0]])] if entry.summary["is_default"] else entry.finals.items()
        )
        yield from ((entry, label, final) for label, final in labelled if final.runs[0]["status"] != UNFINISHED)


def _record(study: Study, launch: Launch, entry: Entry, label: str, facts: Node) -> Record:
    tags = {"problem": entry.problem, "method": entry.method, "study": study.folder.name, "sweep": launch.sweep}
    if facts["estimated"]:
        tags["estimated_constants"] = " ".join(facts["estimated"])
    if (node := study.methods[entry.method].node)["_target_"] == POLICY:
        tags["policy"] = str(node.get("name", "monotone"))
    name = f"{entry.problem}: {entry.method}" + f", {label}" * (label in CHOICES)
    return dataclasses.replace(Record.new("", name[:250], tags, {}), launch=launch.launch, chosen={"choice": label})


def _settings(study: Study, entry: Entry, facts: Node, outcome: Node) -> Settings:
    """The config of a plain run that takes the same steps."""
    usual, problem = read_yaml(CONF / "config.yaml"), dict(study.problems[entry.problem])
    method, policy = dict(outcome["options"]), {"name": "monotone", "eta_exponent": None, "step_size": None}
    if method["_target_"] == POLICY:
        method, policy = {"_target_": R_OPEX}, policy | {key: one for key, one in method.items() if key != "_target_"}
    values = usual | dataclasses.asdict(study.protocol) | {"problem": problem, "method": method, "policy": policy}
    values |= {"constants": usual["constants"] | problem.pop("constants", {}) | facts["estimated"], "threads": 1}
    values |= {"batch_size": outcome.get("batch_size"), "tolerance": 0.0, "tracking": study.tracking}
    values["gaps"] = "auto" if values["gaps"] == "final" else values["gaps"]
    return cast(Settings, {key: values[key] for key in Settings.__annotations__})


def _write(folder: RunFolder, record: Record, settings: Settings, outcomes: list[Node]) -> None:
    """run.json comes last, so that it stands for a complete folder."""
    folder.path.mkdir(exist_ok=True)
    write_yaml(folder.config_file, settings)
    record.fingerprint, record.random, record.inputs = fingerprint(settings), outcomes[0]["is_random"], {}
    record.started, record.ended = outcomes[0]["started"], outcomes[-1]["started"] + outcomes[-1].get("seconds", 0.0)
    record.diverged = any(outcome["status"] == "diverged" for outcome in outcomes)
    if failure := next((outcome for outcome in outcomes if "result" not in outcome), None):
        record.state, record.error = "failed", failure["message"]
        result = {"format_version": FORMAT_VERSION, "status": record.status, "message": record.error}
    else:
        every = outcomes * (settings["replications"] // len(outcomes))
        columns, record.checkpoint_seconds = _aligned(every)
        write_table(folder.trace_file, columns)
        record.state, record.solve_seconds = "finished", float(np.median([one["seconds"] for one in outcomes]))
        result = _pooled([outcome["result"] for outcome in every])
    write_json(folder.result_file, result)
    folder.save(record)


def _aligned(outcomes: list[Node]) -> tuple[Node, list[float]]:
    """One trace, and its median seconds. A replication that has ended keeps its last row."""
    traces = [outcome["trace"] for outcome in outcomes]
    iterations = np.array(max((trace["iteration"] for trace in traces), key=lambda own: own[-1]))
    rows = [np.searchsorted(trace["iteration"], iterations, side="right") - 1 for trace in traces]
    columns: Node = {"replication": np.repeat(np.arange(len(traces)), len(iterations))}
    for name in dict.fromkeys(name for trace in traces for name in trace if name != "replication"):
        own = (np.array(trace.get(name) or [np.nan] * len(trace["iteration"])) for trace in traces)
        columns[name] = np.concatenate([values[chosen] for values, chosen in zip(own, rows, strict=True)])
    seconds = np.median([np.array(one["times"])[chosen] for one, chosen in zip(outcomes, rows, strict=True)], axis=0)
    return columns | {"iteration": np.tile(iterations, len(traces))}, seconds.tolist()


def _pooled(results: list[Node]) -> Node:
    """As one solve of all replications would give it, with the status of the one that fared worst."""
    order = "diverged", "no_solution", "budget_exhausted", "stalled", "estimated", "completed", "converged"
    pooled = dict(min(results, key=lambda result: order.index(result["status"])))
    shared = [name for name in pooled["metrics"] if all(name in result["metrics"] for result in results)]
    pooled["metrics"] = {name: float(np.mean([result["metrics"][name] for result in results])) for name in shared}
    for key in ("inner_objective", "outer_objective", "error_estimate"):
        values = [result[key] for result in results]
        pooled[key] = None if None in values else float(np.mean(values))
    for key in ("x", "x_last", *["standard_error"] * any("standard_error" in result for result in results)):
        pooled[key] = [result.get(key, [None])[0] for result in results]
    return pooled
