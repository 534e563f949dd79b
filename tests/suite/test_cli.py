import csv
import dataclasses
import inspect
import os
import pty
import resource
import shlex

import numpy as np
import pytest
from helpers import runs_of
from hydra.utils import get_object
from PIL import Image

import ropex
from ropex.api import METHODS
from ropex.methods.policies import RULES
from ropex.suite.config import build
from ropex.suite.config.schema import CONF
from ropex.suite.files import write_table

QUIET = "tracking=none"


def options(group):
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


FROM_FILES = "affine", "network", "program"
NOISE_FREE = "exact", "vr_eg"  # The second takes noise from tables only.


def settings(*overrides):
    return build.resolve(ropex.compose(*overrides))


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [[f"problem={name}", "method=adaptive"] for name in options("problem") if name not in FROM_FILES]
    + [["problem=game", f"problem.noise={int(name not in NOISE_FREE)}", f"method={name}"] for name in options("method")]
    + [["problem=game", f"policy={name}", "policy.step_size=0.1"] for name in options("policy")]
    + [[f"+experiment={name}"] for name in options("experiment")],
    ids=" ".join,
)
def test_every_config_composes_and_solves(overrides):
    problem, method, _ = build.build(settings(*overrides))
    assert np.isfinite(ropex.solve(problem, method, iterations=30, gaps="none").x).all()


@pytest.mark.slow
def test_configs_and_the_library_agree():
    assert (options("method"), options("policy")) == (sorted(METHODS), sorted(RULES))
    for name in options("policy"):
        exponent = None if name == "repaired" else RULES[name].exponent  # It depends on the problem there.
        assert settings(f"policy={name}", "policy.step_size=1")["policy"]["eta_exponent"] == exponent
    for group in ("problem", "method"):
        for name in options(group):
            node = settings(f"{group}={name}", *["problem.path=x"] * (name in ("network", "program")))[group]
            for key, parameter in inspect.signature(get_object(node["_target_"])).parameters.items():
                if key in node and parameter.default is not parameter.empty:
                    np.testing.assert_equal(node[key], parameter.default)
    assert set(settings()["constants"]) < {field.name for field in dataclasses.fields(ropex.Constants)}


def test_a_run_leaves_its_folder_and_its_mlflow_run(shell):
    arguments = "problem=game", "policy=smooth", "iterations=2e4", "replications=3"
    output = shell.run(*arguments, "hydra.run.dir=first")
    result, record = shell.result("first"), shell.record("first")
    expected = ropex.solve(ropex.game(), policy="smooth", iterations=20_000, replications=3)
    assert (result["x"], result["x_last"]) == (expected.x.tolist(), expected.x_last.tolist())
    assert (result["format_version"], result["status"], result["metrics"]) == (1, "completed", expected.metrics)
    assert list(result["constants"]) == ["L_F", "L_H", "M_F", "M_H", "sigma_F", "sigma_H", "mu_H", "D_X"]
    assert result["warnings"][0] in output
    assert "Run folder: first" in output
    assert shlex.split(output.splitlines()[-1])[-1] == "ui"
    with (shell.folder / "first/trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["feasibility_gap"]) for row in rows] == expected.trace["feasibility_gap"].tolist()
    assert len(record["checkpoint_seconds"]) == len(rows) / 3
    assert Image.open(shell.folder / "first/convergence.png").size == (900, 360)

    store = shell.client()
    (run,) = runs_of(store)
    assert (run.info.run_id, run.info.status) == (record["mlflow_run_id"], "FINISHED")
    assert {"problem": "game", "problem.noise": "1.0", "iterations": "20000"}.items() <= run.data.params.items()
    assert run.data.tags["warnings"] == result["warnings"][0]
    gaps = expected.trace["optimality_gap"].reshape(3, -1)
    for name, values in (("optimality_gap", gaps.mean(axis=0)), ("optimality_gap_std", gaps.std(axis=0, ddof=1))):
        history = sorted((point.step, point.value) for point in store.get_metric_history(run.info.run_id, name))
        np.testing.assert_allclose(history, np.c_[expected.trace["iteration"][: len(values)], values], atol=1e-12)
    assert {name: run.data.metrics[name] for name in expected.metrics} == pytest.approx(expected.metrics)
    artifacts = {file.path for file in store.list_artifacts(run.info.run_id)}
    assert artifacts == {"config.yaml", "convergence.png", "result.json", "run.json", "trace.csv"}

    shell.run(*arguments, "hydra.run.dir=second", "threads=1", QUIET)
    assert shell.same_results("first", "second")


@pytest.mark.slow_but("problem=trafic-Did you mean traffic?")
@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("iteratons=5", "iteratons: is not a key. Did you mean iterations?"),
        ("+iteratons=5", "iteratons: is not a key"),
        ("iterations=0", "iterations: must be a whole number >= 1, got 0"),
        ("iterations=many", "iterations: must be a whole number, got 'many'"),
        ("problem=trafic", "Did you mean traffic?"),
        ("problem.n_a=0.5", "problem.n_a: must be a finite number >= 1"),
        ("problem.start=[0,0,0,0,0,0,0,-1]", "problem.start: must lie in X. Entry 7"),
        ("policy=sharp", "constants.alpha: the policy sharp needs"),
        ("problem=network", "problem.path: has no default"),
        ("replications=1e12", "GB of memory"),
        ("--help", "ropex -m +experiment=figure3"),
    ],
)
def test_help_and_config_errors_are_short_and_load_neither_mlflow_nor_seaborn(shell, override, message):
    lines = shell.run(
        override, program=["-X", "importtime", "-m", "ropex"], code=int(override != "--help")
    ).splitlines()
    said = [line for line in lines if not line.startswith("import time:")]
    assert message in "\n".join(said)
    assert len(said) == 1 or override == "--help"
    assert not {"mlflow", "seaborn"} & {line.rpartition("|")[2].strip() for line in lines}


USER_MODULE = """
import itertools
import numpy as np
import ropex

def make(target, fail_after=None):
    calls = itertools.count()
    def inner(x):
        return x * [1, 0] * (np.nan if fail_after and next(calls) > fail_after else 1)
    return ropex.Problem(inner, lambda x: x - target, ropex.Box(-1, 1, 2))
"""


@pytest.fixture
def own(shell):
    (shell.folder / "mine/problem").mkdir(parents=True)
    (shell.folder / "mine/own_module.py").write_text(USER_MODULE)
    (shell.folder / "mine/problem/own.yaml").write_text("_target_: own_module.make\ntarget: 0.5\nfail_after: null\n")
    return "--config-dir", "mine", "problem=own", "method=adaptive", "hydra.run.dir=run"


def test_a_users_module_plugs_in(shell, own):
    assert "converged" in shell.run(*own, "problem.target=0.25", "hydra.job.chdir=true", QUIET)
    assert shell.result("run")["path"] == "python"
    np.testing.assert_allclose(shell.result("run")["x"], [[0, 0.25]] * 10, atol=1e-6)


@pytest.mark.slow
def test_a_run_that_reaches_nan_is_marked_failed_with_the_reason(shell, own):
    output = shell.run(*own, "problem.fail_after=150", "method.polish=false", "gaps=none", code=1)
    (run,) = runs_of(shell.client())
    assert (run.info.status, shell.result("run")["status"]) == ("FAILED", "failed")
    assert "of the inner operator F is nan at iteration" in run.data.tags["error"]
    assert run.data.tags["error"] in output


@pytest.mark.slow
def test_an_exception_in_a_users_module_is_reported_in_one_line(shell, own):
    (output,) = shell.run(*own, "problem.target=text", QUIET, code=1).splitlines()
    assert "own_module.py, line 10" in output
    assert "Traceback" in shell.finish(
        shell.start(*own, "problem.target=text", QUIET, env={"HYDRA_FULL_ERROR": "1"}), 1
    )


@pytest.mark.slow
def test_files_in_and_a_network_out(shell):
    from ropex.roads import generate_grid, write_network

    (shell.folder / "m.csv").write_text("1;1\n1;1\n")
    affine = "problem=affine", "problem.inner_matrix=m.csv", "problem.inner_offset=[-1,-1]"
    shell.run(*affine, "method=adaptive", "hydra.run.dir=affine", QUIET)
    np.testing.assert_allclose(shell.result("affine")["x"][0], [0.5, 0.5], atol=1e-6)

    write_network(generate_grid(4), shell.folder / "cité sud")
    shell.run("problem=network", "problem.path=cité sud", "method=adaptive", "tolerance=1e-10", "hydra.run.dir=roads")
    flows = np.loadtxt(shell.folder / "roads/link_flows.tntp", skiprows=1)[:, 2]
    assert flows.tolist() == shell.result("roads")["x"][0]
    (run,) = runs_of(shell.client())
    assert run.data.metrics["relative_gap"] <= 1e-10
    assert {"beckmann_objective", "route_entropy"} < set(run.data.metrics)
    tables = {f"{name}.csv" for name in ("link_flows", "route_flows", "od_costs", "select_link")}
    assert tables | {"flow_map.png"} < {file.path for file in shell.client().list_artifacts(run.info.run_id)}


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(shell):
    reader, writer = pty.openpty()
    process = shell.start("iterations=1e7", QUIET, stdout=writer, stderr=writer, env={"TERM": "xterm"})
    os.close(writer)
    screen = b""
    with pytest.raises(OSError):  # The end of a terminal's output
        while chunk := os.read(reader, 65536):
            screen += chunk
    assert process.wait() == 0
    assert b"%" in screen and "━".encode() in screen


@pytest.mark.slow
def test_a_full_disk_gives_a_clear_error_and_no_half_written_result(shell):
    ropex.solve(ropex.traffic(), "ropex", iterations=2, replications=10)  # Compiling writes files too.
    ropex.solve(ropex.traffic(), "ropex", iterations=2, replications=10, threads=1)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    output = shell.run("iterations=1000", "hydra.run.dir=run", QUIET, preexec_fn=limit, code=1)
    assert "cannot write" in output and "trace.csv" in output
    assert shell.result("run")["status"] == "failed"
    assert not list((shell.folder / "run").glob("*trace*"))


def test_an_unwritable_folder_gives_a_clear_error(shell):
    (shell.folder / "outputs").touch()
    assert "cannot write outputs" in shell.run("iterations=10", code=1)


def test_users_text_stays_text_in_tables(tmp_path):
    write_table(tmp_path / "t.csv", {"name": ["=1+1", 'a,"b"', "-2.5", "@x"], "value": [-1.5, float("nan"), 2.0, 3]})
    assert (tmp_path / "t.csv").read_text() == 'name,value\n\'=1+1,-1.5\n"a,""b""",\n-2.5,2\n\'@x,3\n'
