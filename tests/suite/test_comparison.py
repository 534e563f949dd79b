"""A sweep's answer, against SciPy on solves of the library."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, S, Shell, runs_of
from hypothesis import given, strategies
from PIL import Image
from scipy import stats

import ropex
from ropex import statistics
from ropex.plots.comparison import Result, draw_comparison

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
        for name, values in (("optimality_gap", gaps), ("abs_optimality_gap", np.abs(gaps))):
            assert [row[name + end] for end in ("", "_low", "_high")] == pytest.approx(interval(values))
    assert (settings["abs_optimality_gap"] > 1.1 * settings["optimality_gap"].abs()).any()
    saved = pd.read_csv(swept[0].folder / "sweep/comparison_settings.csv")
    assert saved["distance_low"].tolist() == pytest.approx(settings["distance_low"].tolist())


def test_the_best_setting_is_named_and_so_is_a_doubt(swept):
    shell, output = swept
    tables = ropex.load(shell.folder / "sweep")
    best = tables.best.set_index("measure")
    for measure in best.index:
        assert best["name"][measure] == tables.settings["name"][tables.settings[f"abs_{measure}"].idxmin()]
        assert f"Best {measure}: {best['name'][measure]}" in output
        low, high = (tables.settings.set_index("name")[f"abs_{measure}_{end}"] for end in ("low", "high"))
        assert best["is_clear"][measure] == (low.drop(best["name"][measure]).min() > high[best["name"][measure]])
    assert not best["is_clear"]["distance"] and "The intervals do not tell it from" in output


def test_rates_are_fitted_for_each_of_the_other_settings(swept):
    rates = ropex.load(swept[0].folder / "sweep").rates.query("measure == 'feasibility_gap'")
    assert rates["policy.eta_exponent"].tolist() == list(EXPONENTS)
    for _, row in rates.iterrows():
        means = [samples(row["policy.eta_exponent"], size, "feasibility_gap").mean() for size in SIZES]
        fit = stats.linregress(np.log(SIZES), np.log(means))
        half = stats.t.ppf(0.975, 1) * fit.stderr
        assert [row["rate"], row["low"], row["high"]] == pytest.approx([fit.slope, fit.slope - half, fit.slope + half])
        assert f"{fit.slope:.2f} ± {half:.2f}" in swept[1]


def test_mlflow_has_the_figure_and_the_tables_and_no_further_run(swept):
    shell, store = swept[0], swept[0].client()
    assert len(runs_of(store)) == 18
    folder = shell.folder / "outputs/mlartifacts" / shell.record("sweep/0")["mlflow_run_id"] / "artifacts/comparison"
    for name in ("comparison.png", "comparison_best.csv", "comparison_settings.csv", "comparison_rates.csv"):
        assert (folder / name).read_bytes() == (shell.folder / "sweep" / name).read_bytes()
    shell.run("upload", "sweep", "--uri", "sqlite:///other/mlflow.db")
    assert len(list((shell.folder / "other").rglob("comparison.png"))) == 1


def test_compare_makes_the_same_files_again(swept, shell):
    shutil.copytree(swept[0].folder / "sweep", shell.folder / "sweep")
    files = {file: file.read_bytes() for file in (shell.folder / "sweep").glob("*.csv")}
    for file in (*files, shell.folder / "sweep/comparison.png"):
        file.unlink()
    assert "Best distance" in shell.run("compare", "sweep")
    assert {file: file.read_bytes() for file in files} == files and len(files) == 4
    assert Image.open(shell.folder / "sweep/comparison.png").width == 1100
    assert not (shell.folder / "outputs").exists()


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
    best = ropex.load(shell.folder / "sweep").best.query("measure == 'distance'")
    assert best["name"].tolist() == [f"problem={name} batch_size=16" for name in ("game", "valley")]


@pytest.mark.slow
@pytest.mark.parametrize("release", ["", *(p.name for p in (ROOT / "tests/data/released").glob("b07*"))])
def test_a_released_sweep_can_be_compared(shell, release):
    shell.unpack_released_project(release)
    (sweep,) = (file.parent for file in (shell.folder / "outputs/sweeps").glob("*/sweep.json"))
    before = {file: file.read_bytes() for file in sweep.glob("*/*.*") if file.is_file()}
    shell.run("compare", sweep)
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
def test_the_figure_takes_any_values_and_keeps_its_size(tmp_path, count):
    random = np.random.default_rng(count)
    results = []
    for index in range(count):
        values = {"a$b$": random.uniform(), "name": f"$\\x{index % 30}$", "size": [None, 0, 4][index % 3]}
        mean = random.choice([0, 1, 1]) * 10 ** random.uniform(-20, 5)
        results.append(Result(values, {"distance": (mean, mean - 1, np.nan)} if index % 7 else {}, (), (), index == 7))
    with (tmp_path / "figure.png").open("wb") as file:
        draw_comparison(file, ["distance"], {}, results, [], "")
    assert max(Image.open(tmp_path / "figure.png").size) < 1600
