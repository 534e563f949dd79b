"""ropex touches only what it wrote, each job has a folder of its own, and `ropex.load` reads them back."""

import csv
import shutil

import numpy as np
import pytest
from helpers import ROOT, S, runs_of

import ropex
from ropex.suite.files import write_table

HERE = "hydra.run.dir=.", "hydra.output_subdir=null"
OF_A_RUN = {"config.yaml", "convergence.png", "result.json", "run.json", "trace.csv"}


def contents(shell, names):
    return {name: (shell.folder / name).read_text() for name in names}


@pytest.mark.slow
def test_a_run_among_the_users_files_leaves_them_alone(shell):
    uri = "http://ada:s3cr3t-Pa55@127.0.0.1:1"
    theirs = {"notes.txt": "private", "solution.csv": "mine", "server.yaml": f"uri: {uri}\n", ".lock": "mine"}
    shell.write(theirs)
    for _ in range(2):
        output = shell.run("problem=program", f"problem.path={ROOT}/examples/plan.lp", *HERE)
    shell.run(*S, *HERE, f"tracking.uri={uri}", "tracking.enabled=false")
    assert contents(shell, theirs) == theirs
    assert "so it wrote solution.1.csv" in output
    store, written = shell.client(), OF_A_RUN | {"solution.1.csv"}
    assert [{file.path for file in store.list_artifacts(run.info.run_id)} for run in runs_of(store)] == [written] * 2
    assert [{file.name for file in folder.iterdir()} for folder in shell.folder.glob("previous/*")] == [written] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "place"),
    [("config.yaml", HERE), ("result.json", HERE), ("summary.csv", ("-m", "hydra.sweep.dir=."))],
)
def test_a_users_file_in_the_way_is_refused(shell, name, place):
    shell.write({name: "mine: 1\n"})
    (line,) = shell.run(*place, *S, code=1).splitlines()
    assert f"holds {name}, which no" in line
    assert [file.name for file in shell.folder.iterdir() if "ropex" not in file.name] == [name]
    assert contents(shell, [name]) == {name: "mine: 1\n"}


@pytest.mark.slow
def test_a_damaged_record_does_not_block_its_folder(shell):
    shutil.copytree(ROOT / "tests/data/released/runs/finished", shell.folder / "run")
    shell.write({"run/run.json": "{"})
    shell.run(*S, "hydra.run.dir=run", "tracking=none")
    assert len(list(shell.folder.glob("run/previous/*/result.json"))) == 1


def test_jobs_that_would_share_a_folder_are_refused_before_any_starts(shell):
    (line,) = shell.run("-m", *S, "seed=0,1", "batch_size=1,4", "hydra.sweep.subdir=${seed}", code=1).splitlines()
    assert "hydra.sweep.subdir: gives the jobs 0 (" in line
    assert not list(shell.folder.iterdir())


@pytest.mark.slow
def test_another_sweeper_cannot_mix_them_up_either(shell):
    shared = "hydra/sweeper=basic", "hydra.sweep.dir=sweep", "hydra.sweep.subdir=${seed}"
    assert "another job of this sweep has" in shell.run("-m", *S, "batch_size=1,4", *shared, code=1)
    assert shell.result("sweep/0")["details"]["batch_size"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "place",
    [
        ["hydra.sweep.subdir=${hydra.job.override_dirname}"],
        ["hydra.sweep.dir=out/${seed}", "hydra.sweep.subdir=${now:%f}"],
    ],
)
def test_a_sweep_resumes_whatever_its_folders_are_called(shell, place):
    command = "-m", *S, "seed=0,1", *place
    shell.run(*command)
    assert shell.run(*command, "resume=true", "threads=1").count("has finished already") == 2
    assert len(runs_of(shell.client())) == 2
    (summary,) = shell.folder.rglob("summary.csv")
    found = [float(row["distance"]) for row in csv.DictReader(summary.read_text().splitlines())]
    options = {"iterations": 1000, "replications": 2}
    assert found == [ropex.solve(ropex.traffic(), "ropex", seed=seed, **options).metrics["distance"] for seed in (0, 1)]


@pytest.mark.slow
def test_a_lone_run_in_a_folder_named_by_its_overrides_resumes(shell):
    command = *S, "tracking=none", "hydra.run.dir=out/${hydra.job.override_dirname}"
    shell.run(*command)
    assert "has finished already" in shell.run(*command, "resume=true")


@pytest.mark.slow
def test_a_sweep_loads_as_tidy_tables(shell):
    shell.run("-m", *S, "method=ropex,ir_eg", "problem.n_a=2,0.5", "tracking=none", "hydra.sweep.dir=sweep", code=1)
    tables = ropex.load(shell.folder / "sweep")
    assert tables.swept == ["method", "problem.n_a"]
    rows = [["ropex", 2, "completed"], ["ropex", 0.5, "failed"], ["ir_eg", 2, "completed"], ["ir_eg", 0.5, "failed"]]
    assert tables.results[[*tables.swept, "status"]].to_numpy().tolist() == rows
    assert tables.parameters["policy.eta_exponent"].isna().tolist() == [False, False, True, True]
    expected = ropex.solve(ropex.traffic(2), "ir_eg", iterations=1000, replications=2, checkpoints=8)
    assert tables.results.loc[2, list(expected.metrics)].to_dict() == expected.metrics
    curves = tables.curves.query("method == 'ir_eg'")
    for name, values in expected.trace.items():
        np.testing.assert_array_equal(curves[name], values)
    assert curves.groupby("replication")["seconds"].is_monotonic_increasing.all()
    assert len(ropex.load(shell.folder / "sweep/0").curves) == 18

    shutil.rmtree(shell.folder / "sweep/2")
    assert ropex.load(shell.folder / "sweep").results["status"][2] == "not run"
    with pytest.raises(ropex.InputError, match="is no folder"):
        ropex.load(shell.folder / "absent")


@pytest.mark.slow
def test_a_released_sweep_loads_and_resumes(shell):
    shell.unpack_released_project()
    tables = ropex.load(shell.folder / "outputs/sweeps/old")
    assert tables.results["policy.eta_exponent"].tolist() == [0.25, 0.5]
    assert len(tables.curves) == 2 * 2 * 6
    assert len(ropex.load(shell.folder / "outputs").results) == 3
    sizes = "problem=game", "iterations=1000", "replications=2", "checkpoints=6", "policy.eta_exponent=0.25,0.5"
    place = "hydra.sweep.dir=outputs/sweeps/old", "hydra.sweep.subdir=${hydra.job.override_dirname}"
    assert shell.run("-m", *sizes, *place, "tracking.experiment=old", "resume=true").count("has finished already") == 2
    assert len(runs_of(shell.client(), "old")) == 2


@pytest.mark.parametrize("odd", ["plain", "a,b", 'say "so"', "two\nlines", "a\r\nb", ""])
@pytest.mark.parametrize("width", [1, 3])
def test_a_table_reads_back_whatever_its_texts_hold(tmp_path, odd, width):
    columns = dict(list({"text": ["1 2 3"] * 5000 + [odd], "n": range(5001), "none": [None] * 5001}.items())[:width])
    write_table(tmp_path / "table.csv", columns)
    with (tmp_path / "table.csv").open(newline="") as file:
        assert list(csv.reader(file))[5000:] == [["1 2 3", "4999", ""][:width], [odd, "5000", ""][:width]]


PAINT = """
import sys
import numpy as np
from ropex.plots.painter import Painter, convergence_png

points = np.array([1.0, 10.0, 100.0])
figure = "a run", points, {"distance": 1 / points[:, None]}, {}
picture = Painter(in_second_process=True).convergence_png(*figure)
print("matplotlib" in sys.modules, picture == convergence_png(*figure))
"""


@pytest.mark.slow
def test_a_second_process_draws_the_same_figure_and_spares_the_first_matplotlib(shell):
    assert shell.run(PAINT, program=["-c"]).split()[-2:] == ["False", "True"]
