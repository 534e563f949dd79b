"""What `dvc exp run -S` sets in a parameter file is what runs."""

import json
import shutil

import pytest
import yaml
from dvc.utils.hydra import apply_overrides
from helpers import ROOT

from experiments import edits, summary
from ropex.errors import InputError

FILES = ["conf/config.yaml", *sorted(f"conf/experiment/{file.name}" for file in (ROOT / "conf/experiment").iterdir())]


@pytest.fixture
def project(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    monkeypatch.setattr(edits, "ROOT", tmp_path)
    return tmp_path


def test_the_record_of_the_unedited_files_is_current():
    assert yaml.safe_load(edits.UNEDITED.read_text()) == edits.current(), "Run: python -m experiments adopt"


@pytest.mark.slow_but("conf/config.yaml", "conf/experiment/figure2.yaml")
@pytest.mark.parametrize("file", FILES)
def test_dvc_can_edit_each_file_and_changes_nothing_else(project, file):
    apply_overrides(str(project / file), ["replications=2"])
    assert yaml.safe_load((project / file).read_text()).keys() == yaml.safe_load((ROOT / file).read_text()).keys()
    name = "rates" if file == "conf/config.yaml" else (project / file).stem
    assert edits.as_overrides(name, "quick") == ["++replications=2"]


def test_an_edit_that_cannot_win_is_refused(project):
    apply_overrides(str(project / "conf/experiment/rates.yaml"), ["hydra.sweeper.cases=['problem=game']"])
    assert edits.as_overrides("rates", "full") == []
    with pytest.raises(InputError, match="not used at the quick scale"):
        edits.as_overrides("rates", "quick")
    apply_overrides(str(project / "conf/config.yaml"), ["scale=quick"])
    with pytest.raises(InputError, match=r"belongs in params\.yaml"):
        edits.as_overrides("figure2", "full")


@pytest.mark.slow
def test_dvc_shows_a_small_gap(shell, monkeypatch):
    monkeypatch.setattr(summary, "RESULTS", shell.folder)
    summary.write_summary("m", {"runs": 3, "small": 6e-7, "large": 0.5})
    assert shell.run("metrics", "show", "m.json", program=["-m", "dvc"]).split()[-3:] == ["0.5", "3", "6.0000e-07"]
    assert json.loads((shell.folder / "m.json").read_text())["large"] == 0.5
