"""The wheel, built from a git URL and run outside the checkout. Its dependencies are borrowed from this environment."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from helpers import ROOT


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_wheel_runs_from_a_read_only_folder_in_a_path_with_spaces_and_accents(tmp_path):
    source, environment, work = tmp_path / "source", tmp_path / "environment", tmp_path / "études de réseau"
    for name in ("src", "conf"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    identity = "-c", "user.name=ropex", "-c", "user.email=ropex"
    for command in (["init"], ["add", "-A"], [*identity, "commit", "-m", "Source"]):
        run("git", *command, cwd=source)
    pip = sys.executable, "-m", "pip"
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", "-w", tmp_path, f"git+{source.as_uri()}")
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    options = "--no-deps", "--no-index", "--compile"
    run(*pip, "--python", environment / "bin/python", "install", *options, *tmp_path.glob("*.whl"))
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # Permissions do not bind root, so a file in the place of each __pycache__ blocks the writes too.
    for cache in list((packages / "ropex").rglob("__pycache__")):
        shutil.rmtree(cache)
        cache.touch()
    before = set(packages.rglob("*"))
    run("chmod", "-R", "a-w", packages / "ropex")

    work.mkdir()
    try:
        home = run(environment / "bin/python", "-c", "import ropex.suite.config.schema as s; print(s.CONF)", cwd=work)
        assert Path(home.strip()) == packages / "ropex/conf"
        assert "MLflow UI" in run(environment / "bin/ropex", "iterations=100", cwd=work)
        output = run(
            environment / "bin/ropex", "-m", "+experiment=figure4", "scale=quick", "tracking.enabled=false", cwd=work
        )
        assert output.count("completed") == 4
        run(environment / "bin/ropex", "init", "paper", cwd=work)
        smaller = "collections=[quick]", "evaluations=100", "trials=2", "replications=2", "tracking=none"
        assert "best" in run(environment / "bin/ropex", "study", "paper/study.yaml", *smaller, cwd=work)
    finally:
        run("chmod", "-R", "u+w", packages)
    assert len(list(work.glob("outputs/mlartifacts/*/artifacts/result.json"))) == 1
    assert set((packages / "ropex").rglob("*")) <= before
