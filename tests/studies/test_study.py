"""`ropex study` through the real command: its numbers, its cache, its failures and its mistakes."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, runs_of, wait_for

import ropex

MINE = """
import numpy as np
import ropex

def note(name):
    with open("log.txt", "a") as file:
        print(name, file=file)

def gradient(x, rows, targets):
    return rows.T @ (rows @ x - targets) / len(targets)

def table():
    note("table")
    data = np.loadtxt("data.txt")
    inner = ropex.FiniteSum(gradient, (data[:, 1:], data[:, 0]), 2)
    return ropex.Problem(inner, lambda x: x, ropex.Reals(5), start=np.ones(5))

@ropex.algorithm
def descent(oracle, x, step_size=0.01):
    note("descent")
    k = 0
    while True:
        k += 1
        yield (x := oracle.project(x - step_size * (oracle.F(x) + k**-0.5 * oracle.H(x))))
"""
STUDY = """
problems:
  table: {_target_: mine.table}
  valley: {noise: 0}
methods:
  tikhonov: {}
  mine: {_target_: mine.descent, grid: {step_size: [0.001, 0.01, 0.05]}}
evaluations: 200
trials: 4
tuning_replications: 2
replications: 3
"""
DATA = np.random.default_rng(0).standard_normal((3, 6))
OUT = "outputs/studies/study"


@pytest.fixture
def study(shell):
    """Runs the study, and returns what it printed. `study.ran` is what the user's code then noted."""
    shell.write({"paper/mine.py": MINE, "paper/study.yaml": STUDY})
    np.savetxt(shell.folder / "data.txt", DATA)

    def run(*overrides, tracking="none", **options):
        shell.write({"log.txt": ""})
        output = shell.run("study", "paper/study.yaml", f"tracking={tracking}", *overrides, **options)
        run.ran = (shell.folder / "log.txt").read_text().split()
        return output

    run.table = lambda name="results": pd.read_csv(shell.folder / OUT / f"{name}.csv")
    return run


def test_its_numbers_are_those_of_plain_solves_and_its_runs_are_in_mlflow(study, shell):
    assert "ropex ui outputs/studies/study" in study(tracking="mlflow")
    results, trials = study.table(), study.table("tuning")
    assert results.groupby(["problem", "method"]).size().tolist() == [3] * 4
    assert set(results["oracle_calls_inner"]) == set(trials["oracle_calls_inner"]) == {200}
    assert trials.groupby(["problem", "method"]).size().tolist() == [3, 4] * 2
    assert not set(trials["seed"]) & set(results["seed"])
    chosen = trials[trials["is_chosen"]].set_index(["problem", "method"])
    assert chosen["relative_error"].sort_index().equals(trials.groupby(["problem", "method"])["relative_error"].min())

    truth = np.linalg.lstsq(DATA[:, 1:], DATA[:, 0])[0]
    exec(MINE.replace('note("', '("').replace('np.loadtxt("data.txt")', "DATA"), scope := {"DATA": DATA})
    own = results[(results["problem"] == "table") & (results["method"] == "mine")]
    assert set(own["setting"] + " " + own["at_edge"]) == {"step_size=0.05 step_size"}
    for column, step in (("relative_error", 0.05), ("default_relative_error", 0.01)):
        x = ropex.solve(scope["table"](), scope["descent"](step), max_evaluations=200, replications=3).x
        np.testing.assert_allclose(
            own[column], np.linalg.norm(x - truth, axis=1) / np.linalg.norm(1 - truth), rtol=1e-7
        )
    gap = ropex.solve(ropex.valley(noise=0), "tikhonov", max_evaluations=200).metrics["optimality_gap"]
    assert results.query("problem == 'valley' and method == 'tikhonov'")["default_optimality_gap"].tolist() == [gap] * 3
    assert "L_F=" in study.table("problems")["estimated_constants"][0]

    runs = {run.info.run_name: run for run in runs_of(shell.client())}
    logged = runs["table: mine, tuned"]
    assert logged.data.metrics["relative_error"] == pytest.approx(own["relative_error"].mean())
    assert logged.data.params["method.step_size"] == "0.05"
    assert len(ropex.load(shell.folder / OUT).results) == len(runs) >= 6

    assert "All runs are cached" in study(tracking="mlflow") and study.ran == []
    assert {run.info.run_id for run in runs_of(shell.client())} == {run.info.run_id for run in runs.values()}


@pytest.mark.slow
def test_only_what_has_changed_is_computed(study, shell):
    study()
    before = study.table()
    assert "4 pairs" in study("replications=4") and study.ran.count("descent") == 2  # by default, and tuned
    assert study.table().query("replication < 3").reset_index(drop=True).equals(before)
    assert "2 pairs" in study("+methods.ir_eg={}") and "descent" not in study.ran
    assert "2 pairs" in study("+problems.ramp={}") and "table" not in study.ran
    shell.write({"paper/study.yaml": STUDY.replace("  mine:", "  renamed:")})
    assert "All runs are cached" in study() and "renamed" in (shell.folder / OUT / "table.tex").read_text()

    shell.write({"paper/mine.py": "import math\n" + MINE.replace("k**-0.5", "math.pow(k, -0.4)")})
    assert "2 pairs" in study()
    is_same = study.table()["seconds"] == before["seconds"]
    assert is_same.tolist() == (before["method"] == "tikhonov").tolist()

    before = study.table()
    np.savetxt(shell.folder / "data.txt", 2 * DATA)
    study()
    assert (study.table()["seconds"] == before["seconds"]).tolist() == (before["problem"] == "valley").tolist()


@pytest.mark.slow
def test_mlflow_follows_the_study_a_final_runs_config_repeats_it_and_the_ui_opens_it(study, shell):
    def current():
        return [run for run in runs_of(shell.client()) if "sweep" in run.data.tags]

    study(tracking="mlflow")
    first = {run.info.run_id for run in current()}
    study("replications=2", tracking="mlflow")
    assert {run.data.params["replications"] for run in current()} == {"2"}
    study(tracking="mlflow")
    assert {run.info.run_id for run in current()} == first
    shutil.rmtree(shell.folder / "outputs/mlartifacts")
    (shell.folder / "outputs/mlflow.db").rename(shell.folder / "old.db")
    study("tracking.uri=sqlite:///new.db", tracking="mlflow")
    assert len(runs_of(shell.client("new.db"))) == len(first) and study.ran == []

    runs = ropex.load(shell.folder / OUT).results
    folder = runs[runs["name"].str.startswith("table: tikhonov")]["folder"].iloc[-1]
    shell.run("--config-path", folder, "--config-dir", "paper", "tracking=none", "hydra.run.dir=again")
    assert shell.result("again")["x"] == shell.result(folder)["x"]

    with (log := shell.folder / "ui.log").open("w") as file:
        process = shell.start("ui", "study", "--uri", "sqlite:///new.db", "--port", 0, stdout=file)
    wait_for(lambda: "Ctrl-C" in log.read_text(), process)
    assert "The comparison" in log.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launcher_gives_the_same_numbers(study, shell, launcher):
    study()
    alone = study.table()["relative_error"]
    shutil.rmtree(shell.folder / OUT)
    study(f"hydra/launcher={launcher}", env={})
    assert study.table()["relative_error"].equals(alone)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_study_goes_on_from_its_last_run(study, shell, number):
    waiting = 'note("descent")\n    while os.path.exists("wait") and step_size == 0.05: time.sleep(0.05); oracle.H(x)'
    shell.write(
        {"paper/mine.py": "import os, time\n" + MINE.replace('note("descent")', waiting), "wait": "", "log.txt": ""}
    )
    process = shell.start("study", "paper/study.yaml", "tracking=none")
    wait_for(lambda: (shell.folder / "log.txt").read_text().count("descent") == 5, process)
    process.send_signal(number)
    assert "Traceback" not in shell.finish(process, code=130 if number == signal.SIGINT else None)
    (shell.folder / "wait").unlink()
    assert "3 pairs" in study() and study.ran.count("descent") == 2 + 2 * 3 + 3 + 2


BAD = """
@ropex.algorithm
def broken(oracle, x):
    yield x
    raise SystemExit("<b>no</b>")

def ties():
    return ropex.Problem(lambda x: np.r_[x[0], 0, 0], lambda x: np.r_[0, x[1] - 1, 0], ropex.Reals(3), start=[1, 2, 3])
"""


def test_a_refusal_a_failure_and_a_divergence_are_recorded_and_the_study_goes_on(study, shell):
    shell.write({"paper/mine.py": MINE + BAD})
    methods = "exact={}", "broken={_target_:mine.broken}", "wild={_target_:mine.descent,step_size:1e3}"
    output = study(*(f"+methods.{one}" for one in methods), "~problems.valley", "+problems.ties={_target_:mine.ties}")
    results = study.table().groupby(["problem", "method"]).first()
    statuses = ["failed", "refused", "completed", "completed", "diverged"]
    assert results.loc["table", "status"].tolist() == statuses
    assert results.loc["table", "relative_error"].notna().tolist() == [one == "completed" for one in statuses]
    assert results.loc["ties", "relative_error"].isna().all()
    assert "ties has no error to measure or tune by. x* is not known, since it is not seen to be unique" in output
    assert re.search(r"broken failed on table, ties.*mine\.py, line", output)
    assert "<b>" not in (shell.folder / OUT / "report.html").read_text()
    assert "Running" not in study(*(f"+methods.{one}" for one in methods), "~problems.valley")


@pytest.mark.slow_but("step_sizes", "vally")
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        pytest.param(
            "step_size:",
            "step_sizes:",
            "methods.mine.step_sizes: is not a key. Did you mean step_size",
            id="step_sizes",
        ),
        pytest.param("valley", "vally", "problems.vally: .* Did you mean valley", id="vally"),
        ("evaluations", "evaluation", "evaluation: is not a key. Did you mean evaluations"),
        ("trials: 4", "trials: 0", "trials: must be a whole number"),
        ("noise: 0", "nois: 0", "problems.valley.nois: is not a key"),
        ("noise: 0", "noise: -1", "problems.valley.noise: must be"),
        ("noise: 0", "constants: {LF: 1}", "problems.valley.constants: .* Did you mean L_F"),
        ("tikhonov: {}", "tikhonov: {grid: {eta_scale: [1, -1]}}", "methods.tikhonov.eta_scale: must be"),
        ("tikhonov: {}", "ropex: {policy: anytim}", "Did you mean anytime"),
        ("tikhonov: {}", "tikhonov: {only: [tabel]}", "Did you mean table"),
        ("tikhonov: {}", "mine: {}", "duplicate key mine"),
        ("tikhonov: {}", "tikhonov: {", "line \\d"),
        ("[0.001, 0.01, 0.05]", "0.1", "grid.step_size: must be a list"),
        ("mine.descent", "mine.decent", "methods.mine._target_: cannot load"),
        ("mine.table", "mine.gradient", "problems.table.x: is needed"),
        ("trials: 4", "collections: [nosy]", "Did you mean noisy"),
    ],
)
def test_a_mistake_in_the_file_stops_it_before_any_run(study, shell, old, new, message):
    shell.write({"paper/study.yaml": STUDY.replace(old, new)})
    assert re.search(message, study(code=1))
    assert "descent" not in study.ran


@pytest.mark.slow
def test_a_folder_with_files_of_the_users_is_left_alone(study, shell):
    shell.write({"mine/table.tex": "by hand"})
    assert "which no study wrote" in study("hydra.sweep.dir=mine", code=1)


@pytest.mark.slow
def test_the_table_compiles_with_any_name_and_the_figures_fit_a_column(study, shell):
    names = {"  mine:": '  "[a]_b 5% & ℓ1 <$x$> \\\\input{y}":', "  table:": '  "=η_1 #2 ~^":'}
    shell.write({"paper/study.yaml": re.sub("|".join(names), lambda found: names[found[0]], STUDY)})
    study()
    for name in ("curves.pdf", "profile.pdf"):
        content = (shell.folder / OUT / name).read_bytes()
        assert b"/MediaBox [ 0 0 234 " in content and b"/FontFile2" in content
        assert b"/Type3" not in content and b"/Subtype /Image" not in content
    assert study.table()["problem"][0].startswith("'=")
    if not shutil.which("pdflatex") and not os.environ.get("CI"):
        pytest.skip("needs pdflatex")
    body = r"\begin{table}\input{" + OUT + r"/table}\end{table}"
    shell.write(
        {
            "paper.tex": r"\documentclass[twocolumn]{article}\usepackage{booktabs}\begin{document}"
            + body
            + r"\end{document}"
        }
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=shell.folder, capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout


@pytest.mark.slow
def test_the_example_enters_a_method_on_the_rankings_problems(shell):
    shell.run("study", ROOT / "examples/own_method/study.yaml", "tracking=none", "evaluations=300", "replications=2")
    errors = pd.read_csv(shell.folder / OUT / "results.csv").query("method == 'heavy ball'")["relative_error"]
    assert len(errors) == 6 and (errors < 1).all()


@pytest.mark.slow
def test_init_makes_a_project_that_dvc_reproduces(shell):
    shell.run("init", "my paper")
    assert "has dvc.yaml" in shell.run("init", "my paper", code=1)
    folder = shell.folder / "my paper"
    environment = {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "DVC_SITE_CACHE_DIR": str(shell.folder / "site"),
    }
    shell.run("repro", program=["-m", "dvc"], cwd=folder, env=environment)
    assert all((folder / OUT / name).stat().st_size > 500 for name in ("curves.pdf", "profile.pdf", "table.tex"))
    assert json.loads(shell.run("status", "--json", program=["-m", "dvc"], cwd=folder, env=environment)) == {}
    assert set(pd.read_csv(folder / OUT / "results.csv")["status"]) == {"completed"}


@pytest.mark.slow
def test_a_problem_that_is_drawn_anew_at_each_build_gets_no_errors(study, shell):
    """They would be distances from the solution of another draw."""
    shell.write({"paper/mine.py": MINE.replace('np.loadtxt("data.txt")', "np.random.default_rng().random((3, 6))")})
    assert study(code=1).count("problems.table: is another problem each time") == 1
    assert study.table().groupby("problem")["status"].first().to_dict() == {
        "table": "unfinished",
        "valley": "completed",
    }


@pytest.mark.slow
def test_a_file_that_joins_a_problems_folder_counts(study, shell):
    shell.write({"parts/inner_matrix.csv": "1,1\n1,1\n", "parts/inner_offset.csv": "-1\n-1\n"})
    arguments = "~problems.table", "~problems.valley", "+problems.affine={path:parts}"
    study(*arguments)
    shell.write({"parts/outer_offset.csv": "-1\n0\n"})
    assert "2 pairs" in study(*arguments)


@pytest.mark.slow
def test_the_progress_of_other_jobs_is_no_input_of_a_slow_problem(study, shell):
    shell.write({"paper/mine.py": "import time\n" + MINE.replace('note("table")', "time.sleep(1.2)")})
    study("+problems.again={_target_:mine.table,constants:{D_X:9}}")
    assert set(study.table()["status"]) == {"completed"}
