"""Real processes, and independent sources of truth."""

import atexit
import contextlib
import functools
import json
import os
import socket
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import clarabel
import numpy as np
import psutil
from fork_server import ForkServer
from scipy import sparse

import ropex

ROOT = Path(__file__).resolve().parents[1]

S = "iterations=1000", "replications=2", "checkpoints=8"
TIMEOUT = 300


@functools.cache
def _fork_server():
    atexit.register((server := ForkServer()).close)
    return server


class Shell:
    """Runs `ropex` in a scratch folder."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def start(self, *arguments, program=("-m", "ropex"), env=None, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "cwd": self.folder} | options
        command = [sys.executable, *program, *map(str, arguments)]
        process = psutil.Popen(command, env=os.environ | (env or {}), text=True, start_new_session=True, **options)
        self._started.append(process)
        return process

    def finish(self, process, code=0):
        output = process.communicate(timeout=TIMEOUT)[0]
        assert code is None or process.returncode == code, output
        return output

    def run(self, *arguments, code=0, **options):
        """With any option of `start`, the command gets an interpreter of its own."""
        if options:
            output = self.finish(self.start(*arguments, **options), code)
        else:
            ended, output = _fork_server().run(arguments, self.folder, TIMEOUT)
            assert code is None or ended == code, output
        assert "Traceback" not in output, output
        return output

    def result(self, folder):
        return json.loads((self.folder / folder / "result.json").read_text())

    def record(self, folder):
        return json.loads((self.folder / folder / "run.json").read_text())

    def same_results(self, first, second, names=("result.json", "trace.csv")):
        return all((self.folder / first / n).read_bytes() == (self.folder / second / n).read_bytes() for n in names)

    def client(self, file="outputs/mlflow.db"):
        return client(f"sqlite:///{self.folder / file}")

    def write(self, files):
        for name, text in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(text)

    def unpack_released_project(self, release=""):
        """A sweep, a run and their store, as a release wrote them in a folder that is gone. By default the first."""
        with tarfile.open(ROOT / "tests/data/released" / release / "project.tar.gz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Debian 12's Python has none.
            archive.extractall(self.folder)
        self.folder /= "project"

    def close(self):
        for process in self._started:
            with contextlib.suppress(psutil.Error):
                for member in [*process.children(recursive=True), process]:
                    member.kill()
            process.wait()


def client(uri):
    from mlflow import MlflowClient

    return MlflowClient(uri)


def runs_of(store, experiment="ropex"):
    found = store.get_experiment_by_name(experiment)
    return store.search_runs([found.experiment_id]) if found else []


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, process=None):
    deadline = time.monotonic() + 180
    while not (value := condition()):
        assert process is None or process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def solve_qp(quadratic, linear, equations=None, inequalities=None, lower=-np.inf, upper=np.inf):
    """min xᵀ quadratic x / 2 + linearᵀ x, straight from Clarabel."""
    size = len(linear)
    none = np.zeros((0, size)), np.zeros(0)
    (C, d), (A, b) = equations or none, inequalities or none
    rows = np.vstack([A, np.eye(size), -np.eye(size)])
    bounds = np.r_[b, np.broadcast_to(upper, size), -np.broadcast_to(lower, size)]
    finite = np.isfinite(bounds)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = False, 1e-13, 1e-13, 1e-12
    cones = [clarabel.ZeroConeT(len(d)), clarabel.NonnegativeConeT(int(finite.sum()))]
    matrices = sparse.csc_array(np.triu(quadratic)), sparse.csc_array(np.vstack([C, rows[finite]]))
    solver = clarabel.DefaultSolver(matrices[0], linear, matrices[1], np.r_[d, bounds[finite]], cones, settings)
    result = solver.solve()
    assert "Solved" in str(result.status)
    return np.array(result.x)


def relative_error(x, truth):
    return np.linalg.norm(np.atleast_2d(x) - truth, axis=1).mean() / (np.linalg.norm(truth) or 1)


class Draws:
    """A replication's random numbers, from NumPy's own generator and NumPy's own functions."""

    def __init__(self, seed, replication):
        self._bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(replication, 0)))

    def uniform(self):
        return (self._bits.random_raw() >> 12) / 2**52

    def centred(self, pairs):
        words = [self._bits.random_raw() for _ in range(pairs)]
        return np.array([(half + 0.5) / 2**32 - 0.5 for word in words for half in divmod(word, 2**32)])

    def normal(self, count):
        values = []
        while len(values) < count:
            radius, angle = np.sqrt(-2 * np.log(1 - self.uniform())), 2 * np.pi * (self.uniform() - 0.5)
            values += [radius * np.cos(angle), radius * np.sin(angle)]
        return np.array(values[:count])


def assert_honest(problem, truth, outcome, method=None, tolerance=1e-6, within=10, covers=True, **options):
    """The run ends with one of the statuses in `outcome`, and neither its status nor its estimate overstates.

    An error below 1e-7 may be that of `truth`.
    """
    solution = ropex.solve(problem, method, tolerance=tolerance, gaps="none", **options)
    error = relative_error(solution.x, truth)
    assert solution.status in outcome.split(), solution
    assert solution.status not in ("converged", "estimated") or error <= within * tolerance, solution
    assert not covers or error <= max(3 * (solution.error_estimate or np.inf), 1e-7), solution
    return solution


def squares(x, A, b):
    return A.T @ (A @ x - b) / len(b)
