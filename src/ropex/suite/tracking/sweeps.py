"""Which runs of a store belong to a sweep. Those that a resumed sweep has replaced or dropped no longer do."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from ropex.suite.tracking.entities import KEY_TAG, LAUNCH_TAG, SUPERSEDED_TAG, SWEEP_TAG

if TYPE_CHECKING:
    from ropex.suite.tracking.client import Run, Store


def query_for(sweep: str) -> str:
    """ropex's own tags need no quoting. Another is matched loosely, so that it stays text."""
    plain = "".join(c if c.isalnum() or c in "-_" else "_" for c in sweep)
    return f"tags.{SWEEP_TAG} {'=' if plain == sweep else 'LIKE'} '{plain}'"


def runs_of(store: "Store", sweep: str) -> list["Run"]:
    """The latest first."""
    return [run for run in store.search(store.experiments(), query_for(sweep)) if run.data.tags[SWEEP_TAG] == sweep]


def supersede(store: "Store", run: "Run") -> None:
    store.log(run.info.run_id, [], {}, {SUPERSEDED_TAG: run.data.tags[SWEEP_TAG]})
    store.delete_tag(run.info.run_id, SWEEP_TAG)


def keep_only(store: "Store", sweep: str, keys: Collection[str]) -> None:
    for run in runs_of(store, sweep):
        if run.data.tags.get(KEY_TAG) not in keys:
            supersede(store, run)


def replaced(runs: list["Run"]) -> list["Run"]:
    """Of a sweep that did not come to its end, or that an earlier release resumed: those whose job has run again."""
    latest = {run.info.run_name: run for run in reversed(runs)}

    def is_replaced(run: "Run") -> bool:
        later, launch = latest[run.info.run_name], run.data.tags.get(LAUNCH_TAG)
        is_named_by_job = "=" in run.info.run_name
        return later is not run and is_named_by_job and (launch is None or launch != later.data.tags.get(LAUNCH_TAG))

    return list(filter(is_replaced, runs))
