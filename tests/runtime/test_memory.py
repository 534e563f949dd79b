"""The limits of a container and of ulimit."""

import re
import sys

import pytest
from helpers import ROOT

import ropex
from ropex.runtime import memory

LIMITED = """
import resource, numpy as np, psutil, ropex
from experiments.data.roads import dead_end_grid
region = dead_end_grid(40, False)
ropex.solve(ropex.grid_city(3))
limit = psutil.Process().memory_info().{used} + 300_000_000
resource.setrlimit(resource.{kind}, (limit, limit))
greedy = ropex.Problem(lambda x: np.zeros(10**9)[:2], ropex.Affine(1.0, [0, 0]), ropex.Reals(2))
for call in (lambda: ropex.network(region), lambda: ropex.solve(greedy)):
    try:
        call()
    except ropex.InputError as error:
        print(isinstance(error, MemoryError), error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("kind", "used", "flag"), [("RLIMIT_AS", "vms", "-v"), ("RLIMIT_DATA", "data", "-d")])
def test_ulimit_is_heeded_and_named(shell, kind, used, flag):
    script = f"import sys; sys.path.append({str(ROOT)!r})" + LIMITED.format(kind=kind, used=used)
    foreseen, unforeseen = shell.run(script, program=["-c"]).splitlines()
    assert re.fullmatch(
        rf"False path: .* would need about [\d.]+ GB .* 0\.\d+ GB are available under ulimit {flag}", foreseen
    )
    assert unforeseen == f"True problem: does not fit in the memory that is available under ulimit {flag}"


@pytest.mark.parametrize(
    "files",
    [
        {
            "own": "0::/job/step",
            "job/step/memory.max": "max",
            "job/memory.max": "1000000000",
            "job/memory.stat": "anon 900000000\nfile 90000000",
        },
        {
            "own": "4:memory:/elsewhere",
            "memory/memory.limit_in_bytes": "1000000000",
            "memory/memory.stat": "total_rss 900000000",
        },
    ],
    ids=["cgroup v2", "cgroup v1"],
)
def test_a_container_has_its_limit_less_what_it_uses(files, shell, monkeypatch):
    shell.write(files)
    monkeypatch.setattr(memory, "GROUPS", shell.folder)
    monkeypatch.setattr(memory, "OWN_GROUPS", shell.folder / "own")
    problem = ropex.grid_city(10)  # The most that it could take is more, but its table of routes would shrink.
    assert problem.memory_estimate > 1e8 and ropex.solve(problem).warnings == []
    with pytest.raises(ropex.InputError, match=r"0\.1 GB are available under the limit of this container or job"):
        ropex.grid_city(30)


def test_a_table_of_routes_shrinks_to_the_memory_that_is_left(monkeypatch):
    problem = ropex.grid_city(10)
    whole = ropex.solve(problem)
    monkeypatch.setattr(memory, "available", lambda: 10**6)
    cut = ropex.solve(problem)
    assert len(cut.outputs["route_flows"]["flow"]) < len(whole.outputs["route_flows"]["flow"])
    assert cut.x.tolist() == whole.x.tolist() and "too many routes to list" in cut.warnings[0]
