"""The link of `ropex ui`, in a real browser."""

import os
import shutil
import signal
import sys
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from helpers import S, client, runs_of, wait_for

import ropex

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
# Playwright's `route` could refuse other hosts too, but it turns off the cache of the UI's large scripts.
LOOPBACK_ONLY = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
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
    """Both gaps against iterations, then against oracle calls, each with every run of the sweep and no other."""
    page.set_viewport_size({"width": 1440, "height": 1500})  # A chart is drawn only once it is in sight.
    page.goto(link)
    count = len(tables.results)
    page.wait_for_function(f"({PLOTS})().filter(plot => Object.keys(plot.curves).length == {count}).length == 4")
    plots = page.evaluate(PLOTS)
    means = tables.curves.groupby(["name", "iteration"], as_index=False).mean(numeric_only=True)
    pairs = [(x, y) for x in ("iteration", "oracle_calls_inner") for y in ("optimality_gap", "feasibility_gap")]
    for plot, (x, y) in zip(plots, pairs, strict=True):
        assert plot["axes"] == ["log", "log"]
        for name, rows in means.groupby("name"):
            np.testing.assert_allclose(plot["curves"][name], [rows[x], rows[y].abs()], rtol=1e-9)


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
    page.goto(table)
    for name in ("policy.eta_exponent", "batch_size", "optimality_gap"):
        page.get_by_role("columnheader").filter(has_text=name).first.wait_for()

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
    page.get_by_role("columnheader").filter(has_text="policy").first.wait_for()
    page.get_by_role("columnheader").get_by_text("problem.n_a").click()
    first = """document.querySelector('[row-index="0"] [col-id*="n_a"]')?.innerText"""
    page.wait_for_function(f"{first} == '10'")  # As text, 2 would be the greatest.
    page.goto(next(line.split()[-1] for line in log.splitlines() if "comparison.png" in line))
    page.get_by_text("comparison_settings.csv").first.wait_for()
    assert store.read_bytes() == before


def test_without_a_store_it_says_so(shell):
    assert "there is no such store yet" in shell.run("ui", code=1)
    assert not list(shell.folder.iterdir())
