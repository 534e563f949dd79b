"""The quick scale, through real DVC in a copy."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, client, runs_of

STAGES = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]["experiment"]["foreach"]


@pytest.fixture
def project(tmp_path):
    """A copy, a function that runs a command there, and one that returns the stages that a command of DVC ran."""
    copy = tmp_path / "copy"
    for name in ("conf", "src", "experiments"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("*.pyc"))
    for name in (".dvc/config", ".dvc/.gitignore", ".dvcignore", ".gitignore", "dvc.yaml", "dvc.lock"):
        (copy / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    (copy / "params.yaml").write_text("scale: quick\n")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "DVC_SITE_CACHE_DIR": str(tmp_path / "site"),
        **{f"GIT_{who}_{what}": "ropex" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")},
    }

    def run(*command, **variables):
        variables = environment | variables
        done = subprocess.run(command, cwd=copy, env=variables, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def stages(*command):
        return re.findall(r"^Running stage '(?:\w+@)?(\w+)'", run("dvc", *command), re.MULTILINE)

    run("git", "init")
    return copy, run, stages


def test_a_stage_leaves_its_tables_and_its_runs(project):
    copy, _, stages = project
    assert stages("repro", "experiment@anytime") == ["anytime"]
    summary = json.loads((copy / "outputs/results/anytime.json").read_text())
    assert summary["runs"] == len(runs_of(client(f"sqlite:///{copy}/outputs/mlflow.db"), "anytime")) == 2
    assert len((copy / "outputs/results/anytime/runs.csv").read_text().splitlines()) == 3


@pytest.mark.slow
def test_pipeline(project):
    copy, run, stages = project

    def tables(name):
        return {file.name: file.read_bytes() for file in (copy / "outputs/results" / name).iterdir()}

    assert stages("repro") == [*STAGES, "search", "ranking", "noise", "report"]
    assert stages("repro") == []
    report = (copy / "docs/reproduction.md").read_text()
    assert "quick scale" in report
    assert re.search(r"Theorem 3 \(46\).*\*\*contradicted\*\*", report)
    assert re.search(r"Theorem 1 \(11\) .*\*\*supported\*\*", report)
    assert re.search(r"Theorem 3 \(48\).*\*\*contradicted\*\*", report)
    assert re.search(r"\(A\) optimality gap \| `repaired`.*\*\*supported\*\*", report)
    pages = report + (copy / "docs/ranking.md").read_text()
    assert all((copy / "docs" / link).stat().st_size > 5000 for link in re.findall(r"\((figures/.*?)\)", pages))
    store = client(f"sqlite:///{copy}/outputs/mlflow.db")
    metrics = json.loads(run("dvc", "metrics", "show", "--json"))[""]["data"]
    for name in STAGES:
        assert len(runs_of(store, name)) == metrics[f"outputs/results/{name}.json"]["data"]["runs"]
    run("dvc", "plots", "show")
    assert "method=ir_eg" in (copy / "dvc_plots/index.html").read_text()
    run("git", "add", "-A")
    run("git", "commit", "-m", "Quick results")

    with (copy / "src/ropex/plots/axes.py").open("a") as file:
        file.write("# A change to a plot's code\n")
    assert list(json.loads(run("dvc", "status", "--json"))) == ["report"]
    for name in ("roads/api.py", "methods/descent.py"):
        with (copy / "src/ropex" / name).open("a") as file:
            file.write("# A change\n")
    assert list(json.loads(run("dvc", "status", "--json"))) == ["experiment@networks", "study@ranking", "report"]
    before, output = tables("ranking"), run("dvc", "repro", "study@ranking")
    assert "Running 12 pairs" in output and tables("ranking") == before  # four methods, on three problems
    before = tables("anytime")
    assert stages("repro", "--force", "--single-item", "experiment@anytime") == ["anytime"]
    assert tables("anytime") == before

    assert "outputs/results" not in json.loads(run("dvc", "status", "--json"))["report"][0]["changed deps"]
    assert stages("exp", "run", "-S", "conf/experiment/anytime.yaml:seed=5", "experiment@anytime") == ["anytime"]
    stale = json.loads(run("dvc", "status", "--json"))
    assert list(stale) == ["experiment@networks", "report"] and "outputs/results" in stale["report"][0]["changed deps"]
    assert tables("anytime") != before
    difference = json.loads(run("dvc", "params", "diff", "--json"))
    assert difference == {"conf/experiment/anytime.yaml": {"seed": {"old": 0, "new": 5, "diff": 5}}}
    assert len({run.data.tags.get("dvc.experiment") for run in runs_of(store, "anytime")}) == 2

    # An experiment in a temporary copy runs that copy's conf/ and src/, and its runs outlast it.
    problems = copy / "src/ropex/problems/small.py"
    problems.write_text(problems.read_text() + "\n_game = game\ndef game(noise, start): return _game(0.0, start)\n")
    stage = "experiment@figure4"
    run("dvc", "exp", "run", "--queue", "-n", "queued", "-S", "conf/experiment/figure4.yaml:replications=3", stage)
    shutil.copy(ROOT / "src/ropex/problems/small.py", problems)
    run("dvc", "exp", "run", "--run-all", PYTHONPATH=str(Path(__file__).parent / "locked_queue"))
    edits = "-S", "conf/config.yaml:replications=2", "-S", "conf/experiment/figure4.yaml:iterations=2000"
    run("dvc", "exp", "run", "--temp", "-n", "temporary", *edits, stage)
    for name, replications, is_noisy in (("queued", "3", False), ("temporary", "2", True)):
        runs = [one for one in runs_of(store, "figure4") if one.data.tags.get("dvc.experiment") == name]
        assert [one.data.params["replications"] for one in runs] == [replications] * 4
        assert all((one.data.metrics["optimality_gap_std"] > 0) == is_noisy for one in runs)
        assert [len(store.list_artifacts(one.info.run_id)) for one in runs] == [5] * 4
    # An edit wins over the quick scale.
    assert {(one.data.params["iterations"], one.data.metrics["oracle_calls_inner"]) for one in runs} == {("2000", 1999)}


def test_every_experiment_is_a_stage():
    assert sorted(STAGES) == sorted(file.stem for file in (ROOT / "conf/experiment").glob("*.yaml"))
