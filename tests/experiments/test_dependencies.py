"""Each stage of dvc.yaml depends on the files that can change its numbers, and on no others."""

import ast
import functools
import re

import pytest
import yaml
from helpers import ROOT

import ropex
from ropex.api import METHODS

PIPELINE = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]
STAGES = {"report": PIPELINE["report"]["deps"]} | {
    name: [re.sub(r"\$\{item\.(.)\}", lambda place, own=own: own[place[1]], one) for one in stage["do"]["deps"]]
    for stage in (PIPELINE["experiment"], PIPELINE["study"])
    for name, own in stage["foreach"].items()
}
# These draw, print, log, or say where things are. No stage calls `from_losses`.
IDLE = re.compile(
    r"__(init|main)__|plots/|frameworks/|progress|statistics"
    r"|suite/(tracking|comparison|terminal|secrets|failures|pages|grouping|cli/(command|explain|rerun))"
)
# The files whose imports a stage may not need: the lists of all names and all methods, and the step of one variant.
LISTS = [ROOT / "src/ropex" / name for name in ("__init__.py", "api.py", "suite/config/resolvers.py")]


def files_of(module):
    """Its file, and those of the packages above it. A name of the package itself leads to its home."""
    parts = module.split(".")
    home = next((home for home, names in ropex._HOMES.items() if parts[0] == "ropex" and {*parts[1:2]} & {*names}), "")
    parts[1:1] = home.split(".") if home else []
    for root in (ROOT, ROOT / "src"):
        for count in range(1, len(parts) + 1):
            place = root.joinpath(*parts[:count])
            yield from (file for file in (place.with_suffix(".py"), place / "__init__.py") if file.is_file())


@functools.cache
def imports_of(file):
    """Also those inside functions, and the names that the package loads on first use."""
    found = []
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            found += [(f"{node.module}." if isinstance(node, ast.ImportFrom) else "") + one.name for one in node.names]
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "ropex":
            found.append(f"ropex.{node.attr}")
    return [one for name in found for one in files_of(name)]


def used_by(*modules):
    found, pending = set(), [file for module in modules for file in files_of(module)]
    while pending:
        if (file := pending.pop()) not in found:
            found.add(file)
            is_idle = IDLE.search(str(file.relative_to(ROOT))) and not file.stem.startswith("__")
            pending += (
                [] if file in LISTS or is_idle or file == ROOT / "experiments/data/__init__.py" else imports_of(file)
            )
    return found


def depends(stage, file):
    return any((ROOT / file).is_relative_to(ROOT / name) for name in STAGES[stage])


def uncovered(stage, files):
    names = (str(file.relative_to(ROOT)) for file in files if not depends(stage, file))
    return sorted(name for name in names if not IDLE.search(name))


def configs_of(experiment):
    """Those of each problem and method that its file names, or that it takes by default."""
    text = (ROOT / f"conf/experiment/{experiment}.yaml").read_text()
    for group, default in (("problem", "traffic"), ("method", "ropex")):
        named = re.findall(rf"\b{group}(?:=|: )([\w,]+)", text) or [default]
        yield from (ROOT / f"conf/{group}/{name}.yaml" for name in ",".join(named).split(","))


@pytest.mark.parametrize("name", PIPELINE["experiment"]["foreach"])
def test_an_experiment_depends_on_its_problems_and_its_methods(name):
    configs = list(configs_of(name))
    targets = [target for file in configs for target in re.findall(r"_target_: (\S+)", file.read_text())]
    suite = "ropex.suite.cli.task", "ropex.suite.cli.arguments", "ropex.suite.sweeps.sweep"
    files = used_by("experiments.stage", "ropex.Policy", *suite, *targets)
    assert len(targets) > 1 and ROOT / "src/ropex/driver/driver.py" in files
    assert uncovered(name, [*files, *configs]) == []


@pytest.mark.parametrize(
    ("name", "modules"),
    [
        ("search", ["experiments.search.run", "ropex.ROpEx"]),
        ("noise", ["experiments.noise.run", "ropex.ROpEx", "ropex.Auto"]),
        ("report", ["experiments.report.write", "ropex.ROpEx", "ropex.Auto"]),
        (
            "ranking",
            ["experiments.ranking", "ropex.suite.studies.sweep", *(one.__module__ for one in METHODS.values())],
        ),
    ],
)
def test_another_stage_depends_on_what_it_uses(name, modules):
    launching = [name for name in uncovered(name, used_by(*modules)) if "suite/sweeps" in name] * (name == "ranking")
    assert uncovered(name, used_by(*modules)) == launching


@pytest.mark.parametrize(
    ("file", "stages"),
    [
        ("roads/api.py", "networks"),
        ("methods/descent.py", "ranking"),
        ("methods/extragradient.py", "figure3 methods ranking"),
        ("methods/adaptive/epochs.py", "report methods networks ranking noise"),
        ("plots/axes.py", "report"),
        ("suite/tracking/ui.py", ""),
        ("frameworks/losses.py", ""),
    ],
)
def test_an_edit_reruns_only_what_uses_it(file, stages):
    assert [stage for stage in STAGES if depends(stage, f"src/ropex/{file}")] == stages.split()


def test_every_dependency_exists():
    assert [
        name for names in STAGES.values() for name in names if "outputs" not in name and not (ROOT / name).exists()
    ] == []
