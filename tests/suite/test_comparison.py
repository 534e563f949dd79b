"""A sweep's answer, against SciPy on solves of the library."""

import io
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import S, Shell, runs_of
from hypothesis import given, strategies
from PIL import Image
from scipy import stats

import ropex
from ropex import statistics
from ropex.plots.comparison import Pooled, draw_comparison
from ropex.plots.effects import Result
from ropex.suite.tracking import reports
from ropex.suite.tracking.store import open_store

EXPONENTS, SIZES = (0.25, 0.26, 0.5), (100, 1000, 10000)
pytestmark = pytest.mark.xdist_group("comparison")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    shell = Shell(tmp_path_factory.mktemp("swept"))
    axes = "policy.eta_exponent=0.25,0.26,0.5", "iterations=100,1000,10000", "seed=0,1"
    return shell, shell.run("-m", "problem=valley", *axes, "replications=3", "checkpoints=8", "hydra.sweep.dir=sweep")


def samples(exponent, size, measure, seeds=(0, 1), replications=3):
    options = {"policy": ropex.Policy("monotone", exponent), "iterations": size, "replications": replications}
    traces = [ropex.solve(ropex.valley(), seed=seed, **options).trace for seed in seeds]
    return np.concatenate([trace[measure].reshape(replications, -1)[:, -1] for trace in traces])


def interval(values):
    return [values.mean(), *stats.t.interval(0.95, len(values) - 1, values.mean(), stats.sem(values))]


def test_seeds_and_replications_are_pooled(swept):
    settings = ropex.load(swept[0].folder / "sweep").settings
    assert settings[["runs", "samples"]].values.tolist() == [[2, 6]] * 9
    for _, row in settings.iterrows():
        gaps = samples(row["policy.eta_exponent"], row["iterations"], "optimality_gap")
        for name, expected in (
            ("optimality_gap", interval(gaps)),
            ("abs_optimality_gap", np.clip(interval(abs(gaps)), 0, 9)),
        ):
            assert [row[name + end] for end in ("", "_low", "_high")] == pytest.approx(expected)
        assert row["oracle_calls_inner"] == row["iterations"] - 1
    assert (settings["abs_optimality_gap"] > 1.1 * settings["optimality_gap"].abs()).any()
    saved = pd.read_csv(swept[0].folder / "sweep/comparison_settings.csv")
    assert saved["distance_low"].tolist() == pytest.approx(settings["distance_low"].tolist())


def test_one_winner_is_named_at_the_greatest_budget_by_paired_tests(swept):
    shell, output = swept
    errors = {exponent: samples(exponent, SIZES[-1], "relative_error") for exponent in EXPONENTS}
    first, *others = sorted(errors, key=lambda exponent: errors[exponent].mean())
    (best,) = ropex.load(shell.folder / "sweep").best.query("measure == 'relative_error'").to_dict("records")
    assert (best["problem"], best["name"]) == ("valley", f"policy.eta_exponent={first}")
    assert best["is_clear"] == all(stats.ttest_rel(errors[one], errors[first]).pvalue < 0.05 / 2 for one in others)
    assert re.findall("^Best.*?:", output, re.MULTILINE) == ["Best relative_error on valley at iterations=10000:"]


def test_each_parameter_gets_its_factor(swept):
    errors = np.array([[samples(one, size, "relative_error").mean() for size in SIZES] for one in EXPONENTS])
    effects = ropex.load(swept[0].folder / "sweep").effects.set_index("parameter")
    for axis, key in enumerate(("policy.eta_exponent", "iterations")):
        least, middle, most = np.sort(errors.max(axis) / errors.min(axis))
        assert effects.loc[key, ["least", "factor", "most"]].tolist() == pytest.approx([least, middle, most])
        assert f"{key} changes the error by a factor of {middle:.3g}" in swept[1]


def test_an_absolute_value_is_the_same_in_the_table_and_in_mlflow(swept):
    shell, gaps = swept[0], samples(0.5, 100, "optimality_gap", seeds=[1])
    (run,) = (one for one in runs_of(shell.client()) if one.info.run_name.endswith("0.5 iterations=100 seed=1"))
    for prefix in ("abs/", "abs_by_calls/"):
        assert run.data.metrics[prefix + "optimality_gap"] == pytest.approx(abs(gaps).mean())
    mixed = [one.data.metrics for one in runs_of(shell.client())]
    assert any(one["abs/optimality_gap"] > 1.1 * abs(one["optimality_gap"]) for one in mixed)


def test_the_report_stands_alone(swept):
    folder = swept[0].folder / "sweep"
    page = (folder / "report.html").read_text()
    assert next(line for line in swept[1].splitlines() if line.startswith("Best")) in page
    assert [link[:15] for link in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:image/png;"]
    assert b"/FontFile2" in (folder / "comparison.pdf").read_bytes()


def test_rates_are_fitted_for_each_of_the_other_settings(swept):
    rates = ropex.load(swept[0].folder / "sweep").rates.query("measure == 'feasibility_gap'")
    assert rates["policy.eta_exponent"].tolist() == list(EXPONENTS)
    for _, row in rates.iterrows():
        means = [abs(samples(row["policy.eta_exponent"], size, "feasibility_gap")).mean() for size in SIZES]
        fit = stats.linregress(np.log(SIZES), np.log(means))
        half = stats.t.ppf(0.975, 1) * fit.stderr
        assert [row["rate"], row["low"], row["high"]] == pytest.approx([fit.slope, fit.slope - half, fit.slope + half])
        assert f"{fit.slope:.2f} ± {half:.2f}" in swept[1]


def test_mlflow_has_the_report_and_no_further_run(swept):
    shell, sweep = swept[0], swept[0].record("sweep/0")["tags"]["sweep"]
    assert len(shell.client().search_runs(["0", "1"])) == 18
    shell.run("compare", "sweep")
    store = open_store(f"sqlite:///{shell.folder}/outputs/mlflow.db")
    assert [one.name for one in store.client.search_logged_models(["1"])].count(f"Report of {sweep}") == 1
    folder = shell.folder / "outputs/mlartifacts/models" / reports.find(store, ["1"], sweep).model_id / "artifacts"
    for name in ("report.html", "comparison.pdf", "comparison_best.csv", "comparison_settings.csv"):
        assert (folder / name).read_bytes() == (shell.folder / "sweep" / name).read_bytes()
    shell.run("upload", "sweep", "--uri", "sqlite:///other/mlflow.db")
    assert len(list((shell.folder / "other").rglob("report.html"))) == 1


def test_compare_makes_the_same_files_again(swept, shell):
    shutil.copytree(swept[0].folder / "sweep", shell.folder / "sweep")
    files = {file: file.read_bytes() for file in (shell.folder / "sweep").glob("*.csv")}
    for file in (*files, shell.folder / "sweep/comparison.png"):
        file.unlink()
    assert "Best relative_error" in shell.run("compare", "sweep")
    assert {file: file.read_bytes() for file in files} == files and len(files) == 5
    assert Image.open(shell.folder / "sweep/comparison.png").width == 1320
    assert not (shell.folder / "outputs").exists()
    shell.write({"sweep/report.html": "mine"})
    assert "would overwrite" in shell.run("compare", "sweep", code=1)
    assert "would overwrite" in shell.run("-m", *S, "hydra.sweep.dir=sweep", "tracking=none", code=1)


@pytest.mark.slow
def test_across_sweeps_a_repeated_sample_counts_once(swept, shell):
    arguments = "problem=valley", "iterations=100", "seed=1,2", "replications=5", "tracking=none"
    shell.run("-m", *arguments, "hydra.sweep.dir=more")
    shell.write({"taken/summary.csv": "mine"})
    folders = swept[0].folder / "sweep", shell.folder / "more"
    assert "would overwrite" in shell.run("compare", *folders, "--out", "taken", code=1)
    shell.run("compare", *folders, "--out", "both")
    settings = pd.read_csv(shell.folder / "both/comparison_settings.csv")
    values = np.r_[samples(0.25, 100, "distance", [0]), samples(0.25, 100, "distance", [1, 2], 5)]
    assert (len(settings), settings["samples"][0]) == (9, 13)
    assert settings.loc[0, ["distance", "distance_low", "distance_high"]].tolist() == pytest.approx(interval(values))
    assert ropex.load(*folders).settings["samples"].tolist() == settings["samples"].tolist()


def test_runs_of_other_inputs_or_other_code_are_not_pooled(swept, shell):
    for name in ("old", "new"):
        shutil.copytree(swept[0].folder / "sweep/0", shell.folder / name)
    folders = shell.folder / "old", shell.folder / "new"
    assert len(ropex.load(*folders).settings) == 1
    trace = pd.read_csv(folders[1] / "trace.csv")
    trace.assign(distance=2 * trace["distance"]).to_csv(folders[1] / "trace.csv", index=False)
    assert ropex.load(*folders).settings["folder"].tolist() == list(map(str, folders))
    for folder, digest in zip(folders, ("a" * 64, "b" * 64), strict=True):
        (folder / "run.json").write_text(json.dumps(shell.record(folder) | {"inputs": {"data.npz": digest}}))
    assert ropex.load(*folders).settings["data.npz"].tolist() == ["a" * 8, "b" * 8]


@pytest.mark.slow
def test_one_noisy_replication_has_no_interval_and_a_run_without_noise_needs_none(shell):
    common = "-m", "problem=game", "policy=monotone,anytime", "iterations=100", "tracking=none"
    assert "One replication gives no interval" in shell.run(*common, "replications=1")
    shell.run(*common, "problem.noise=0", "seed=0,1", "hydra.sweep.dir=exact")
    tables = ropex.load(shell.folder / "exact")
    assert tables.settings["samples"].tolist() == [1, 1] and tables.best["is_clear"].all()


@pytest.mark.slow
def test_settings_that_converged_are_not_ranked_by_their_rounding(shell):
    axes = "problem=least_norm", "method=adaptive", "method.polish=true,false", "replications=1", "tracking=none"
    output = shell.run("-m", *axes)
    assert "reached the tolerance" in output and "clear of the next" not in output


@pytest.mark.slow
def test_each_problem_has_its_own_best(shell):
    axes = "problem=game,valley", "batch_size=1,16"
    assert "It is clear of the next" in shell.run("-m", *S, *axes, "seed=0,1", "tracking=none", "hydra.sweep.dir=sweep")
    best = ropex.load(shell.folder / "sweep").best.query("measure == 'relative_error'")
    assert best["name"].tolist() == [f"problem={name} batch_size=16" for name in ("game", "valley")]


@pytest.mark.slow
@pytest.mark.parametrize("release", ["", "b07d22e", "104a2ee"])
def test_a_released_sweep_can_be_compared(shell, release):
    shell.unpack_released_project(release)
    (sweep,) = (file.parent for file in (shell.folder / "outputs/sweeps").glob("*/sweep.json"))
    before = {file: file.read_bytes() for file in sweep.glob("*/*.*") if file.is_file()}
    output = shell.run("compare", sweep)
    assert (sweep / "report.html").exists() and ("Best distance on valley" in output or release != "104a2ee")
    assert pd.read_csv(sweep / "comparison_settings.csv")["runs"].sum() == len(ropex.load(sweep).results)
    assert {file: file.read_bytes() for file in before} == before


@given(strategies.lists(strategies.floats(0.1, 10), min_size=3, max_size=8))
def test_the_statistics_are_scipys(values):
    sizes = 2.0 ** np.arange(len(values))
    fit, ours = stats.linregress(np.log(sizes), np.log(values)), statistics.slope(sizes, values, 0.9)
    assert ours.value == pytest.approx(fit.slope, abs=1e-12)
    assert ours.high - ours.value == pytest.approx(
        stats.t.ppf(0.95, len(values) - 2) * np.nan_to_num(fit.stderr), abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("count", [1, 40, 1000])
def test_the_figure_takes_any_values_and_keeps_its_size(count):
    random = np.random.default_rng(count)
    results, curves = [], []
    for index in range(count):
        values = {"a$b$": random.uniform(), "name": f"$\\x{index % 30}$", "size": [None, 0, 4][index % 3]}
        mean = random.choice([0, 1, 1]) * 10 ** random.uniform(-20, 5) if index % 7 else np.nan
        results.append(Result(values, (mean, 0, np.nan), index == 1, index == 7))
        curves.append(Pooled(values["name"], np.arange(3.0), {"distance": np.full((3, 3), mean)}, index == 7))
    draw_comparison("$\\y$", ["distance"], (), curves[:16], results, list(values)).savefig(file := io.BytesIO())
    assert max(Image.open(file).size) < 1600
