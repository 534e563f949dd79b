"""`ropex ui`: MLflow's UI on this machine alone, and a link to a sweep in it."""

import argparse
import contextlib
import importlib.metadata
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING
from urllib.parse import urlsplit

import psutil

from ropex.errors import InputError, RopexError, whole
from ropex.suite import secrets, terminal
from ropex.suite.config.resolvers import environment_or
from ropex.suite.config.settings import DEFAULT_URI
from ropex.suite.sweeps.launch import Launch
from ropex.suite.tracking import local
from ropex.suite.tracking.backend import SchemaError
from ropex.suite.tracking.store import brief, open_store

if TYPE_CHECKING:
    from ropex.suite.tracking.view import View

HOST, FIRST_PORT = "127.0.0.1", 5000
START_SECONDS = 120
_QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}


def ui(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="ropex ui", description="Compare a sweep's runs in the MLflow UI.")
    parser.add_argument("sweep", nargs="?", type=Path, help="a sweep's folder. Default: the latest sweep in the store")
    parser.add_argument(
        "--uri", "--backend-store-uri", help=f"the store. Default: MLFLOW_TRACKING_URI, else {DEFAULT_URI}"
    )
    parser.add_argument("--port", type=int, help=f"Default: the first free one from {FIRST_PORT}")
    options = parser.parse_args(arguments)
    os.environ.update(_QUIET)
    uri = secrets.hide(options.uri or environment_or("MLFLOW_TRACKING_URI", DEFAULT_URI))
    launch = Launch.read(options.sweep) if options.sweep else None
    if options.sweep and launch is None:
        raise InputError(str(options.sweep), "is no sweep's folder: it has no sweep.json")
    sweep = launch.sweep if launch else None
    if uri.startswith(("http://", "https://")):  # That server has the UI.
        parts = urlsplit(uri)
        _show(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}", _view(uri, sweep))
        return 0
    if (file := local.store_file(uri)) is not None and not file.is_file():
        raise InputError(str(file), "there is no such store yet. Run ropex here first, or give --uri")
    port = _free_port(options.port)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        with _worded(uri):
            if file is not None and not local.is_writable(uri):
                open_store(uri)  # so that a refusal names this store, and not its copy
                uri = local.copy_to(Path(stack.enter_context(tempfile.TemporaryDirectory())), file)
                terminal.say(f"{file} is read-only, so the UI shows a copy. What you change there is not kept.")
        view = _view(uri, sweep)  # This refuses a store whose tables the server would upgrade.
        log = stack.enter_context(tempfile.TemporaryFile("w+"))
        server = stack.enter_context(_server(uri, port, log))
        if _wait_until_up(server, port):
            _show(f"http://{HOST}:{port}", view)
            terminal.say("Ctrl-C stops the UI.")
            server.wait()
        log.seek(0)
        raise RopexError(f"MLflow's server stopped: {' '.join(log.read().split())[-400:]}")
    return 0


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


def _view(uri: str, sweep: str | None) -> "View":
    with _worded(uri):
        open_store(uri)
        from ropex.suite.tracking.view import save_view

        return save_view(uri, sweep)


def _show(server: str, view: "View") -> None:
    terminal.say(f"This link opens {view.title}:\n{server}{view.charts}")
    terminal.say(f"As a table, with the swept parameters as columns:\n{server}{view.table}")
    if view.comparison:
        terminal.say(f"Its comparison, with intervals and the best setting: {server}{view.comparison}")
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
def _server(uri: str, port: int, log: IO[str]) -> Iterator[psutil.Popen]:
    """The URI goes through the environment, where other users cannot read its password."""
    command = [sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", str(port), "--workers", "1"]
    if importlib.metadata.entry_points(group="mlflow.app", name="ropex"):  # An editable install may predate it.
        command += ["--app-name", "ropex"]
    environment = os.environ | {"MLFLOW_BACKEND_STORE_URI": secrets.reveal(uri)}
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
    direct, deadline = urllib.request.build_opener(urllib.request.ProxyHandler({})), time.monotonic() + START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), direct.open(f"http://{HOST}:{port}/health", timeout=2):
            return True
        time.sleep(0.1)
    return False
