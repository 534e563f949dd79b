"""`ropex ui`: MLflow's UI on this machine alone, and links to sweeps in it."""

import argparse
import contextlib
import hashlib
import http.client
import importlib.metadata
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING
from urllib.parse import urlsplit

import psutil

from ropex.errors import InputError, RopexError, whole
from ropex.native.folder import cache_folder
from ropex.suite import secrets, terminal
from ropex.suite.config.resolvers import environment_or
from ropex.suite.config.settings import DEFAULT_URI
from ropex.suite.files import write_text
from ropex.suite.sweeps.launch import RUNS_OF_A_STUDY, Launch
from ropex.suite.tracking import local
from ropex.suite.tracking.entities import SchemaError
from ropex.suite.tracking.reports import store_for
from ropex.suite.tracking.server import REPORT_PATH, STORE_PATH, STORE_VARIABLE
from ropex.suite.tracking.store import brief, open_store

if TYPE_CHECKING:
    from ropex.suite.tracking.view import View

HOST, FIRST_PORT = "127.0.0.1", 5000
START_SECONDS = 120
_QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}


def ui(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="ropex ui", description="Compare the runs of sweeps or studies in the MLflow UI."
    )
    parser.add_argument("sweeps", nargs="*", help="their folders or their names. Default: the latest in the store")
    default = f"MLFLOW_TRACKING_URI, else that of the first folder, else {DEFAULT_URI}"
    parser.add_argument("--uri", "--backend-store-uri", help=f"the store. Default: {default}")
    parser.add_argument("--port", type=int, help=f"Default: a running UI's, else the first free one from {FIRST_PORT}")
    options = parser.parse_args(arguments)
    os.environ.update(_QUIET)
    sweeps, uri = _sweeps_and_store(options.sweeps, options.uri)
    if uri.startswith(("http://", "https://")):  # That server has the UI.
        parts = urlsplit(uri)
        server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        _show(server, _view(uri, sweeps, is_ours=False), is_ours=False)
        return 0
    if (file := local.store_file(uri)) is not None and not file.is_file():
        raise InputError(str(file), "there is no such store yet. Run ropex here first, or give --uri")
    name = hashlib.sha256(os.fsencode(f"{file.resolve()} {file.stat().st_ino}" if file else uri)).hexdigest()[:16]
    if (running := _running_port(name)) and options.port in (None, running):
        _show(f"http://{HOST}:{running}", _view(uri, sweeps))
        terminal.say("This UI was running already.")
        return 0
    port = _free_port(options.port)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        with _worded(uri):
            if file is not None and not local.is_writable(uri):
                open_store(uri)  # so that a refusal names this store, and not its copy
                uri = local.copy_to(Path(stack.enter_context(tempfile.TemporaryDirectory())), file)
                name = ""  # The copy lacks later runs, so it is not reused.
                terminal.say(f"{file} is read-only, so the UI shows a copy. What you change there is not kept.")
        view = _view(uri, sweeps)  # This refuses a store whose tables the server would upgrade.
        log = stack.enter_context(tempfile.TemporaryFile("w+"))
        process = stack.enter_context(_server(uri, name, port, log))
        if _wait_until_up(process, port):
            if name and (note := _port_file(name)):
                write_text(note, str(port))
            _show(f"http://{HOST}:{port}", view)
            terminal.say("Ctrl-C stops the UI.")
            process.wait()
        log.seek(0)
        raise RopexError(f"MLflow's server stopped: {' '.join(log.read().split())[-400:]}")
    return 0


def _sweeps_and_store(given: Sequence[str], uri: str | None) -> tuple[list[str], str]:
    """What is no folder is a sweep's name, or the name of a folder in outputs/sweeps or outputs/studies."""
    names = list[str]()
    for text in given:
        places = (Path(root, text) for root in ("", "outputs/sweeps", "outputs/studies"))
        if (folder := next((one for one in places if one.is_dir()), None)) is None:
            names.append(text)
            continue
        if (launch := Launch.read(folder) or Launch.read(folder := folder / RUNS_OF_A_STUDY)) is None:
            raise InputError(text, "is no sweep's folder, nor that of a study with tracking: it has no sweep.json")
        names.append(launch.sweep)
        runs = (run for run in launch.members(folder).values() if run)
        uri = uri or next((store_for(run, config) for run in runs if (config := run.config())), None)
    return list(dict.fromkeys(names)), secrets.hide(uri or environment_or("MLFLOW_TRACKING_URI", DEFAULT_URI))


def _port_file(name: str) -> Path | None:
    return folder / f"ui-{name}.port" if (folder := cache_folder()) else None


def _running_port(name: str) -> int | None:
    """Of the UI that `ropex ui` last started for this store, if that still answers."""
    with contextlib.suppress(OSError, ValueError, http.client.HTTPException):
        if (note := _port_file(name)) and _fetch(port := int(note.read_text()), STORE_PATH) == name.encode():
            return port
    return None


def _fetch(port: int, path: str) -> bytes:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://{HOST}:{port}{path}", timeout=5
    ) as answer:
        return bytes(answer.read(100))


@contextlib.contextmanager
def _worded(uri: str) -> Iterator[None]:
    try:
        yield
    except SchemaError as error:
        raise RopexError(f"MLflow at {uri} failed: {error}") from None
    except RopexError:
        raise
    except Exception as error:
        raise RopexError(f"MLflow at {uri} failed: {brief(error)}") from None


def _view(uri: str, sweeps: Sequence[str], is_ours: bool = True) -> "View":
    with _worded(uri):
        open_store(uri)
        from ropex.suite.tracking.view import save_view

        return save_view(uri, sweeps, is_ours)


def _show(server: str, view: "View", is_ours: bool = True) -> None:
    terminal.say(f"This link opens {view.title}:\n{server}{view.charts}")
    terminal.say(f"As a table:\n{server}{view.table}")
    for sweep, experiment, model in view.reports:
        page = REPORT_PATH + model if is_ours else f"/#/experiments/{experiment}/models/{model}/artifacts"
        terminal.say(f"The comparison{f' of {sweep}' * (len(view.reports) > 1)}, with its verdict: {server}{page}")
    for note in view.notes:
        terminal.say(note)


def _free_port(wanted: int | None) -> int:
    for port in (
        range(FIRST_PORT, FIRST_PORT + 100) if wanted is None else [whole("--port", wanted, least=0, most=65535)]
    ):
        with contextlib.suppress(OSError), socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError("--port", f"{wanted or FIRST_PORT} is in use. Choose another")


@contextlib.contextmanager
def _server(uri: str, name: str, port: int, log: IO[str]) -> Iterator[psutil.Popen]:
    """The URI goes through the environment, where other users cannot read its password."""
    command = [sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", str(port), "--workers", "1"]
    if importlib.metadata.entry_points(group="mlflow.app", name="ropex"):  # An editable install may predate it.
        command += ["--app-name", "ropex"]
    environment = os.environ | {"MLFLOW_BACKEND_STORE_URI": secrets.reveal(uri), STORE_VARIABLE: name}
    server = psutil.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        yield server
    finally:
        members: list[psutil.Process] = []
        with contextlib.suppress(psutil.Error):
            members = [server, *server.children(recursive=True)]
        for stop in (psutil.Process.terminate, psutil.Process.kill):
            for member in members:
                with contextlib.suppress(psutil.Error):
                    stop(member)
            members = psutil.wait_procs(members, timeout=1)[1]


def _wait_until_up(server: psutil.Popen, port: int) -> bool:
    deadline = time.monotonic() + START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            _fetch(port, "/health")
            return True
        time.sleep(0.1)
    return False
