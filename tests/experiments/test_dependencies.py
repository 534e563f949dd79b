"""dvc.yaml names every file of the project that a stage can import, and every config that it can read."""

import ast
import re

import pytest
import yaml
from helpers import ROOT

import ropex

STAGES = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]


def files_of(module):
    """Its file, and those of the packages above it."""
    parts = module.split(".")
    for root in (ROOT, ROOT / "src"):
        for count in range(1, len(parts) + 1):
            place = root.joinpath(*parts[:count])
            yield from (file for file in (place.with_suffix(".py"), place / "__init__.py") if file.is_file())


def imported_by(*modules):
    """Also what is imported inside functions, and what the package loads on first use."""
    found, pending = set(), [file for module in modules for file in files_of(module)]
    while pending:
        if (file := pending.pop()) not in found:
            found.add(file)
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    pending += [one for alias in node.names for one in files_of(prefix + alias.name)]
    return found


def uncovered(files, stage):
    named = [*stage["deps"], *(file for entry in stage.get("params", []) for file in entry)]
    roots = [ROOT / name.replace("/${item}.yaml", "") for name in named]
    return sorted(str(file.relative_to(ROOT)) for file in files if not any(map(file.is_relative_to, roots)))


@pytest.mark.slow
def test_an_experiment_depends_on_all_but_the_figures():
    configs = list((ROOT / "conf").rglob("*.yaml"))
    targets = [target for file in configs for target in re.findall(r"_target_: (\S+)", file.read_text())]
    files = imported_by("experiments.__main__", "experiments.stage", "ropex.__main__", *targets)
    assert {ROOT / "src/ropex/errors.py", ROOT / "src/ropex/suite/config/settings.py"} < files
    assert {
        ROOT / "src" / f"{getattr(ropex, name).__module__.replace('.', '/')}.py" for name in ("IREG", "game")
    } < files
    figures = sorted(str(file.relative_to(ROOT)) for file in (ROOT / "src/ropex/plots").glob("*.py"))
    assert uncovered([*files, *configs], STAGES["experiment"]["do"]) == figures


@pytest.mark.slow
@pytest.mark.parametrize("name", STAGES["study"]["foreach"])
def test_a_study_depends_on_all_but_the_figures(name):
    stage = {"deps": [dependency.replace("${item}", name) for dependency in STAGES["study"]["do"]["deps"]]}
    missing = uncovered(imported_by("experiments.__main__", f"experiments.{name}.run"), stage)
    assert [file for file in missing if not file.startswith("src/ropex/plots")] == []


@pytest.mark.slow
def test_the_report_depends_on_all_that_it_imports():
    assert uncovered(imported_by("experiments.__main__", "experiments.report.write"), STAGES["report"]) == []


@pytest.mark.parametrize("stage", [STAGES["experiment"]["do"], STAGES["study"]["do"], STAGES["report"]])
def test_every_dependency_exists(stage):
    assert [name for name in stage["deps"] if not re.match(r"outputs|.*\$", name) and not (ROOT / name).exists()] == []
