"""The link of `ropex ui`, in a real browser."""

import os
import re
import shutil
import signal
import sys
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from helpers import S, client, runs_of, wait_for

import ropex
from ropex.suite.tracking.view import save_view

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
# Playwright's `route` could refuse other hosts too, but it turns off the cache of the UI's large scripts.
LOOPBACK_ONLY = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
ERRORS = "relative_error", "optimality_gap", "feasibility_gap"
PLOTS = """() => [...document.querySelectorAll('.js-plotly-plot')].map(plot => ({
    axes: [plot._fullLayout.xaxis.type, plot._fullLayout.yaxis.type],
    curves: Object.fromEntries(plot.data.filter(line => line.x?.length).map(line => [line.name, [line.x, line.y]])),
}))"""


@pytest.fixture
def page():
    if BROWSER is None and not os.environ.get("CI"):
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET + LOOPBACK_ONLY)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def start_ui(shell, *arguments, **options):
    log = shell.folder / "ui.log"
    with log.open("w") as file:
        process = shell.start("ui", "--port", 0, *arguments, stdout=file, **options)
    wait_for(lambda: "Ctrl-C" in log.read_text(), process)
    return process, [line for line in log.read_text().splitlines() if line.startswith("http://127.0.0.1:")]


def assert_shows(page, link, tables):
    """The errors against iterations, then against oracle calls, each with every run of the sweep and no other."""
    page.set_viewport_size({"width": 1440, "height": 1500})  # A chart is drawn only once it is in sight.
    if link:
        page.goto(link)
    measures, count = [name for name in ERRORS if name in tables.curves], len(tables.results)
    pairs = [(x, y) for x in ("iteration", "oracle_calls_inner") for y in measures]
    page.wait_for_function(
        f"({PLOTS})().filter(plot => Object.keys(plot.curves).length == {count}).length == {len(pairs)}"
    )
    plots, sizes = page.evaluate(PLOTS), tables.curves.assign(**tables.curves[measures].abs())
    means = sizes.groupby(["name", "iteration"], as_index=False).mean(numeric_only=True)
    for plot, (x, y) in zip(plots, pairs, strict=True):
        assert plot["axes"] == ["log", "log"]
        for name, rows in means[means[x] > 0].groupby("name"):
            np.testing.assert_allclose(plot["curves"][name], [rows[x], rows[y]], rtol=1e-9)


# How many cells of the errors and of the oracle calls are in sight, and are not cut short.
WHOLE = """() => [...document.querySelectorAll('.ag-cell[col-id^=metrics]:not([col-id*=param])')].filter(cell =>
    cell.getBoundingClientRect().right <=
        cell.closest('.ag-center-cols-viewport').getBoundingClientRect().right &&
    [cell, ...cell.querySelectorAll('*')].every(one => one.scrollWidth <= one.clientWidth + 1 || !one.clientWidth)
).length"""


def visit_a_run(page):
    page.locator(".ag-cell a").first.click()
    page.get_by_role("tab", name="Artifacts").wait_for()
    page.go_back()


@pytest.mark.slow
def test_several_sweeps_are_shown_by_a_running_ui_from_anywhere(shell, page):
    shell.unpack_released_project("104a2ee")
    shell.run("-m", *S, "problem=valley", "batch_size=1,16", "hydra.sweep.dir=new")
    start_ui(shell)
    name = re.search(r"opens the sweep (\S+):", (shell.folder / "ui.log").read_text())[1]
    output = shell.run("ui", "../outputs/sweeps/old", name, cwd=shell.folder / "new")
    assert "running already" in output and "An earlier release" in output
    page.goto(output.splitlines()[1])
    colours = """() => new Set([...document.querySelectorAll('.js-plotly-plot')].slice(0, 2).flatMap(plot =>
        plot.data.filter(line => line.x?.length).map(line => line.marker.color.slice(0, 7)))).size"""
    page.wait_for_function(f"({colours})() == 4")
    expected = ["batch_size=1", "batch_size=16", "policy.eta_exponent=0.25", "policy.eta_exponent=0.5"]
    assert sorted(page.locator(NAMES).all_inner_texts()) == expected
    old = {run.data.params["iterations"]: "sweep" in run.data.tags for run in runs_of(shell.client(), "old")}
    assert old == {"1000": False, "2000": True}


@pytest.mark.slow
def test_a_sweep_is_found_beyond_the_first_page_of_experiments(shell, monkeypatch):
    shell.run("-m", *S, "seed=0,1")
    store = shell.client()
    for index in range(1000):
        store.create_experiment(f"other {index}")
    monkeypatch.chdir(shell.folder)
    assert "/experiments/1/" in save_view(f"sqlite:///{shell.folder}/outputs/mlflow.db", None).charts


def test_the_server_shows_the_store_and_links_its_latest_sweep(shell):
    shell.unpack_released_project()
    _, (charts, _) = start_ui(shell)
    server = client(charts.partition("/#")[0])
    assert f"/experiments/{server.get_experiment_by_name('old').experiment_id}/" in charts
    assert {run.info.run_id for run in runs_of(server, "old")} == {
        run.info.run_id for run in runs_of(shell.client(), "old")
    }


@pytest.mark.slow
def test_the_link_opens_the_latest_sweep_ready_to_read(shell, page):
    shell.unpack_released_project()
    shell.run("-m", *S, "problem=valley", "policy.eta_exponent=0.125,0.5", "batch_size=1,16", "hydra.sweep.dir=sweep")
    shell.run(*S)
    tables = ropex.load(shell.folder / "sweep")
    assert tables.curves["optimality_gap"].min() < 0
    process, (charts, table) = start_ui(shell)
    members = [process, *process.children(recursive=True)]
    listening = [one.laddr.ip for member in members for one in member.net_connections() if one.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}
    assert members[-1].environ()["MLFLOW_DISABLE_TELEMETRY"] == "true"
    assert_shows(page, charts, tables)
    for leave in (page.reload, lambda: visit_a_run(page)):
        leave()
        assert_shows(page, None, tables)
    page.set_viewport_size({"width": 1280, "height": 800})
    for come in (lambda: page.goto(table), page.reload, lambda: visit_a_run(page)):
        come()
        page.get_by_role("columnheader").filter(has_text="policy.eta_exponent").first.wait_for()
        page.wait_for_function(f"({WHOLE})() == 4 * 4")

    # The report outlasts the runs.
    for run in runs_of(shell.client()):
        if run.data.tags.get("sweep") == shell.record("sweep/0")["tags"]["sweep"]:
            shell.client().delete_run(run.info.run_id)
    page.goto(re.search(r"http\S+/ropex/report/\S+", (shell.folder / "ui.log").read_text())[0])
    assert "Best relative_error on valley" in page.inner_text("body")
    assert (
        page.locator("img").get_attribute("src").startswith("data:")
        and page.locator("img").bounding_box()["height"] > 300
    )

    # With a server's address it starts none. The released sweep gets the metrics that the charts need.
    origin = charts.partition("/#")[0]
    link = shell.run("ui", "outputs/sweeps/old", "--uri", origin).splitlines()[1]
    page.goto("about:blank")
    assert_shows(page, link, ropex.load(shell.folder / "outputs/sweeps/old"))

    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0
    assert not psutil.wait_procs(members[1:], 10)[1]

    # In this browser a plain `mlflow ui` now opens experiments on their runs.
    store = "--backend-store-uri", "sqlite:///outputs/mlflow.db", "--port", urlsplit(origin).port, "--workers", 1
    with (log := shell.folder / "plain.log").open("w") as file:
        plain = shell.start(
            "ui", *store, program=["-m", "mlflow"], stdout=file, env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        )
    wait_for(lambda: "Uvicorn running" in log.read_text(), plain)
    page.goto("about:blank")
    page.goto(f"{origin}/#/experiments")
    page.get_by_role("link", name="old", exact=True).click()
    page.wait_for_url("**/runs?**")


CUT = "kind => [...document.querySelectorAll(kind)].filter(one => one.scrollWidth > one.clientWidth + 1).length"
NAMES = ".ag-cell a > span"
# Root may write anywhere, unless it gives that right up.
AS_A_READER = "import os, sys; os.execvp('setpriv', ['setpriv', '--bounding-set=-dac_override', *sys.argv[1:]])"


@pytest.mark.slow
def test_a_large_sweep_in_a_read_only_store_can_be_read(shell, page):
    axes = "policy=monotone,anytime", "problem.n_a=2,10,1.5", "seed=range(17)"
    shell.run("-m", "iterations=10", "replications=1", "checkpoints=3", *axes)
    store = shell.folder / "outputs/mlflow.db"
    before = store.read_bytes()
    store.chmod(0o444)
    program = ["-c", AS_A_READER, sys.executable] * (os.geteuid() == 0) + ["-m", "ropex"]
    _, (charts, table) = start_ui(shell, program=program)
    log = (shell.folder / "ui.log").read_text()
    assert "shows a copy" in log and "one run of each of 6 settings" in log
    page.goto(charts)
    page.wait_for_function(f"document.querySelectorAll('{NAMES}').length == 6 && ({CUT})('{NAMES}') == 0")
    for remark in map(page.get_by_text, ("One run of each of 6 settings", "Upper bound: feasibility_gap")):
        assert remark.bounding_box()["y"] < 900 and remark.evaluate("text => text.scrollWidth <= text.clientWidth")
    expected = {f"policy={p} problem.n_a={n} seed=0" for p in ("monotone", "anytime") for n in (2, 10, 1.5)}
    assert set(page.locator(NAMES).all_inner_texts()) == expected

    page.goto("about:blank")
    page.goto(table)
    page.set_viewport_size({"width": 1900, "height": 900})
    page.get_by_role("columnheader").filter(has_text="policy").first.wait_for()
    page.get_by_role("columnheader").get_by_text("problem.n_a").click()
    first = """document.querySelector('[row-index="0"] [col-id*="n_a"]')?.innerText"""
    page.wait_for_function(f"{first} == '10'")  # As text, 2 would be the greatest.
    page.goto(next(line.split()[-1] for line in log.splitlines() if "/ropex/report/" in line))
    page.get_by_text("Verdict", exact=True).wait_for()
    assert store.read_bytes() == before


def test_without_a_store_it_says_so(shell):
    assert "there is no such store yet" in shell.run("ui", code=1)
    assert not list(shell.folder.iterdir())
