"""Against a real MLflow server on loopback."""

import urllib.request

import pytest
from helpers import client, free_port, runs_of, wait_for

from ropex.suite import secrets

SECRET = "s3cr3t-Pa55"


def start_server(shell, port):
    options = "--backend-store-uri", "sqlite:///server.db", "--host", "127.0.0.1", "--port", port, "--workers", 1
    with (shell.folder / "server.log").open("w") as log:
        quiet = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        server = shell.start("server", *options, program=["-m", "mlflow"], stdout=log, env=quiet)
    wait_for(lambda: answers(port), server)
    return server


def answers(port):
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}/health")
    except OSError:
        return None


def assert_no_secret(shell, *outputs):
    assert not any(SECRET in output for output in outputs)
    files = [file for file in shell.folder.rglob("*") if file.is_file() and file.name != "own.yaml"]
    assert not [file for file in files if SECRET.encode() in file.read_bytes()]


@pytest.mark.slow
def test_a_server_that_is_down_or_fails_midway_costs_no_run(shell):
    port = free_port()
    plain = f"http://127.0.0.1:{port}"
    uri = plain.replace("//", f"//ada:{SECRET}@")
    down = shell.run(
        "-m", "iterations=100", "seed=1", "checkpoints=6", f"tracking.uri={uri}", "hydra.sweep.dir=runs/down"
    )
    assert "ropex upload runs/down/0" in down
    assert shell.result("runs/down/0")["status"] == "completed"
    refused = shell.run("upload", "runs", code=1)
    assert "failed" in refused

    server, store = start_server(shell, port), client(plain)
    long = "iterations=4e7", "replications=2", "threads=1", "save_seconds=0.1", "checkpoints=12"
    process = shell.start(*long, "hydra.run.dir=runs/midway", env={"MLFLOW_TRACKING_URI": uri})
    wait_for(lambda: any("optimality_gap" in run.data.metrics for run in runs_of(store)), process)
    members = [server, *server.children(recursive=True)]
    for member in members:  # A server that hangs is the harder case.
        member.suspend()
    midway = shell.finish(process)
    for member in members:
        member.resume()
    wait_for(lambda: answers(port), server)  # It first drops its idle connections, of which `store` holds one.
    assert "ropex upload runs/midway" in midway
    assert [run.info.status for run in runs_of(store)] == ["RUNNING"]

    uploads = [shell.run("upload", "runs", "--uri", uri) for _ in range(2)]
    runs = {run.info.run_id: run for run in runs_of(store)}
    assert len(runs) == 2
    for folder, points in (("runs/down/0", 7), ("runs/midway", 13)):
        run = runs[shell.record(folder)["mlflow_run_id"]]
        assert run.info.status == "FINISHED"
        assert run.data.metrics["distance"] == pytest.approx(shell.result(folder)["metrics"]["distance"])
        assert len(store.get_metric_history(run.info.run_id, "optimality_gap")) == points
        assert "result.json" in {file.path for file in store.list_artifacts(run.info.run_id)}
    assert_no_secret(shell, down, refused, midway, *uploads)


@pytest.mark.slow
def test_a_secret_in_a_config_file_is_not_saved(shell):
    (shell.folder / "conf/tracking").mkdir(parents=True)
    uri = f"http://127.0.0.1:{free_port()}/?token={SECRET}"
    (shell.folder / "conf/tracking/own.yaml").write_text(f"defaults: [mlflow, _self_]\nuri: {uri}\n")
    output = shell.run("-m", "--config-dir", "conf", "tracking=own", "iterations=10", "hydra.sweep.dir=sweep")
    assert (shell.folder / "sweep/0/.hydra/config.yaml").exists()
    assert_no_secret(shell, output)


@pytest.mark.parametrize(
    ("uri", "masked"),
    [
        ("https://ada:p@ss:w%2Frd@127.0.0.1:1/path", "https://hidden@127.0.0.1:1/path"),
        ("https://t0ken-0f-ada@127.0.0.1", "https://hidden@127.0.0.1"),
        (
            "postgresql://127.0.0.1/db?sslmode=require&password=abcdefgh",
            "postgresql://127.0.0.1/db?sslmode=require&password=hidden",
        ),
        ("sqlite:///ada@lab/mlflow.db", "sqlite:///ada@lab/mlflow.db"),
    ],
)
def test_masking_can_be_undone_for_the_connection(uri, masked, monkeypatch):
    monkeypatch.setattr("os.environ", {})
    assert (secrets.hide(uri), secrets.reveal(masked)) == (masked, uri)
    assert secrets.redact(f"cannot reach {uri} now") == f"cannot reach {masked} now"


@pytest.mark.slow_but("--cfg all")
@pytest.mark.parametrize("flags", ["--cfg job --resolve", "--help --resolve", "--cfg all", "--info config"])
def test_a_printed_config_has_no_secret(shell, flags):
    uri = f"postgresql://ada:{SECRET}@127.0.0.1:1/db"
    shell.write({"conf/tracking/own.yaml": f"defaults: [mlflow, _self_]\nuri: {uri}\n"})
    outputs = [
        shell.run(*flags.split(), env={"MLFLOW_TRACKING_URI": uri}),
        shell.run(*flags.split(), "--config-dir", "conf", "tracking=own"),
    ]
    assert "postgresql://hidden@127.0.0.1:1/db" in outputs[1]
    assert_no_secret(shell, *outputs)


@pytest.mark.parametrize("word", ["postgres", "mlflow", "iterations", "127", "outputs"])
def test_a_password_that_is_also_a_word_garbles_nothing(word, monkeypatch):
    monkeypatch.setattr("os.environ", {})
    masked = secrets.hide(f"postgresql://ada:{word}@127.0.0.1/mlflow")
    text = f"iterations: 5, outputs/mlflow.db, name=postgres, {masked}"
    assert secrets.redact(text) == secrets.mask_uris(text) == text
    assert secrets.redact(f"pg://eve:{word}@x password={word} ") == "pg://eve:hidden@x password=hidden "


def test_a_secret_that_another_program_quotes_is_masked(monkeypatch):
    monkeypatch.setattr("os.environ", {})
    secrets.hide(f"https://{SECRET}@127.0.0.1")
    assert secrets.redact_foreign(f"bad token '{SECRET}'") == "bad token 'hidden'"
