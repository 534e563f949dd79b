"""The code in the docs and the examples runs, and the links lead somewhere."""

import re
import runpy
import shlex
import shutil
import urllib.request

import numpy as np
import pytest
import yaml
from helpers import ROOT, runs_of, wait_for

import ropex
from ropex.roads import generate_grid, write_network

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow_but("README.md", "own-method.md", "examples.md")
@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name)
def test_the_code_of_a_page_prints_what_its_comments_say(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    exec(code, {"__name__": "page"})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert promised
    assert capsys.readouterr().out.splitlines() == promised


@pytest.mark.slow
def test_the_commands_of_the_readme(shell):
    shutil.copytree(ROOT / "examples", shell.folder / "examples")
    np.savez(shell.folder / "data.npz", inner_matrix=np.ones((2, 2)), inner_offset=-1)
    write_network(generate_grid(3), shell.folder / "DIR")
    assert "problem=" in shell.finish(shell.start("--help"))
    lines = re.findall(r"(?m)^ropex (-m .*|problem=.*)", PAGES[0].read_text("utf-8"))
    for line in lines:
        assert re.search("converged|report.html", shell.run(*shlex.split(line, comments=True)))
    assert len(lines) == 8 and len(runs_of(shell.client())) > 20
    with (log := shell.folder / "ui.log").open("w") as file:
        process = shell.start("ui", "--port", 0, stdout=file)
    wait_for(lambda: "Ctrl-C" in log.read_text(), process)
    link = re.findall(r"http://127\.0\.0\.1:\d+", log.read_text())[0]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link) as page:
        assert b"MLflow" in page.read()


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_passes_its_own_checks(example, capsys):
    runpy.run_path(example)
    assert capsys.readouterr().out


@pytest.mark.slow
def test_the_plugged_in_example(shell):
    own = "--config-dir", ROOT / "examples/own_problem", "problem=budget_split", "method=adaptive"
    shell.run(*own, "tracking=none", "hydra.run.dir=run")
    assert shell.result("run")["x"][0] == pytest.approx([4, 2, 0], abs=1e-4)


def test_the_example_program():
    assert ropex.solve(ropex.program(ROOT / "examples/plan.lp")).x == pytest.approx([6, 4, 0])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == ropex.__version__


@pytest.mark.slow
def test_the_compiled_example_method():
    method = runpy.run_path(ROOT / "examples/own_method/compiled.py")["Plain"]()
    assert ropex.solve(ropex.valley(noise=0), method).x == pytest.approx([0, 0.25], abs=0.005)
