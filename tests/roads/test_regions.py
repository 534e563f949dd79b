"""The way in which large networks are solved, forced on small ones."""

import copy
import dataclasses
import itertools
import logging
import re
import signal

import numpy as np
import pytest
from helpers import wait_for
from hypothesis import given
from hypothesis import strategies as st
from road_helpers import DIAMONDS, make, route_flows
from scipy import sparse
from scipy.sparse import csgraph

import ropex
from experiments.data.roads import dead_end_grid, proportion_spreads
from ropex import progress
from ropex.driver.driver import Driver
from ropex.driver.method import Request
from ropex.native.workspace import Workspace
from ropex.roads import generate_grid
from ropex.roads.model import graph, paths
from ropex.roads.solver import curvature, direct, iterative
from ropex.roads.solver.arranging import KEPT, MOST_DETOUR, TIGHT, topological_order
from ropex.roads.solver.run import EquilibriumRun
from ropex.runtime import clock


@pytest.fixture
def as_a_region(monkeypatch):
    monkeypatch.setattr(graph, "BATCH_WORK", 500)
    monkeypatch.setattr(direct, "MOST_ENTRIES", 0)


def started(problem, threads=1, start=None):
    method = ropex.Adaptive()
    plan = method.plan(problem, Request(10**5, None, None, 1e-8, True))
    return (start or method.start)(problem, plan, Workspace(threads=threads))


def test_the_product_is_the_derivative_of_the_loading():
    run = started(ropex.grid_city(6), start=EquilibriumRun)
    run.advance(40)
    (part,), offset = run.bushes.parts, run.weights.offset
    vector = np.random.default_rng(0).normal(size=len(offset))
    change = (run.bushes.load(offset + 1e-5 * vector) - run.bushes.load(offset - 1e-5 * vector)) / 2e-5
    run.bushes.load(offset)
    product = curvature.times(curvature.find_choices(part.structure, 0.0), np.append(vector, 0.0))[:-1]
    np.testing.assert_allclose(product, change, atol=1e-6 * np.abs(change).max())


@pytest.mark.slow_but("12000-options0")
@pytest.mark.parametrize("options", [{}, {"link_costs": "length"}, {"demand_scale": 3}])
@pytest.mark.parametrize("rows", [5, iterative.MOST_ROWS])
def test_conjugate_gradients_give_the_direct_answer(options, rows, request, monkeypatch):
    expected = ropex.solve(ropex.grid_city(7, **options), tolerance=1e-10)
    request.getfixturevalue("as_a_region")
    monkeypatch.setattr(iterative, "MOST_ROWS", rows)
    solution = ropex.solve(ropex.grid_city(7, **options), tolerance=1e-10)
    assert solution.status == "converged"
    assert solution.metrics["route_entropy"] == pytest.approx(expected.metrics["route_entropy"], rel=1e-5)
    np.testing.assert_allclose(solution.x, expected.x, atol=1e-3)


def test_neither_the_threads_nor_the_order_of_the_links_change_a_bit(as_a_region):
    city = generate_grid(7)
    order = np.random.default_rng(0).permutation(len(city.links["from"]))
    shuffled = dataclasses.replace(city, links={name: column[order] for name, column in city.links.items()})
    assert len(ropex.network(city).batches) > 3
    first, second = ropex.solve(ropex.network(city), threads=1), ropex.solve(ropex.network(shuffled), threads=3)
    assert route_flows(first) == route_flows(second)
    np.testing.assert_array_equal(first.x[order], second.x)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"system_optimum": True}, {"link_costs": "length"}])
def test_a_run_that_is_halted_anywhere_and_restored_gives_the_same_bits(as_a_region, options):
    problem = ropex.grid_city(6, **options)
    whole, run, calls, halts = started(problem), started(problem, 2), itertools.count(1), 0
    whole.advance(10**5)
    while not run.finished:
        allowed = next(calls) + 90 + halts % 37
        try:
            with clock.stopping_when(lambda allowed=allowed: next(calls) > allowed):
                run.advance(10**5)
        except clock.Halt:
            snapshot, run, halts = copy.deepcopy(run.snapshot()), started(problem, 2), halts + 1
            run.restore(snapshot)
            assert halts < 300
    assert halts > 5 and (run.verdict().status, run.iteration) == ("converged", whole.iteration)
    np.testing.assert_array_equal(run.answers(), whole.answers())


@pytest.mark.slow
def test_an_overloaded_dead_end_is_solved_with_equal_proportions(as_a_region):
    solution = ropex.solve(ropex.network(dead_end_grid(8, overloaded=True)))
    routes = solution.outputs["route_flows"]
    assert solution.status == "converged"
    assert all(spread.largest < 1e-5 and spread.pairs > 3 for spread in proportion_spreads(solution.outputs))
    uneven = routes | {"flow": routes["flow"] * np.random.default_rng(0).uniform(1, 1.2, len(routes["flow"]))}
    assert all(spread.largest > 1e-3 for spread in proportion_spreads(solution.outputs | {"route_flows": uneven}))


@pytest.mark.parametrize("limit", [{"max_evaluations": 20}, {"time_limit": 1e-3}])
def test_a_run_that_ends_early_still_has_its_tables(as_a_region, limit):
    problem = ropex.grid_city(5)
    solution = ropex.solve(problem, **limit)
    assert solution.status == "budget_exhausted"
    np.testing.assert_array_equal(solution.outputs["link_flows"]["flow"], solution.x)
    assert solution.outputs["route_flows"]["flow"].sum() == pytest.approx(problem.network.trips.sum(), rel=1e-4)


def test_a_run_that_met_its_gap_and_ran_out_of_time_says_that_it_was_selecting():
    def run_out(driver):
        if "selecting" in driver.progress:
            driver._deadline = 0

    request = Request(1, 10**5, None, 1e-3, True)
    solution = Driver(ropex.grid_city(8), ropex.Adaptive(), request, time_limit=1000, checkpoints=10**4).solve(run_out)
    assert (solution.status, solution.metrics["relative_gap"] <= 1e-3) == ("budget_exhausted", True)
    assert re.match(r"The time limit .* while selecting. The relative gap of \S+ meets the tolerance", solution.message)
    assert "selecting" not in ropex.solve(ropex.grid_city(8), time_limit=1e-9).message


def test_the_gap_reaches_the_log(monkeypatch, caplog):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    with caplog.at_level(logging.INFO, "ropex"):
        ropex.solve(ropex.grid_city(4))
    assert "relative gap" in caplog.messages[0]


@pytest.mark.slow
def test_the_command_logs_the_gap_and_resumes_after_a_signal(shell):
    command = "problem=grid_city", "problem.size=12", "method.polish=false", "tolerance=1e-14", "hydra.run.dir=run"
    with (log := shell.folder / "log").open("w") as file:
        process = shell.start(*command, "tracking=none", stdout=file)
    wait_for(lambda: "relative gap" in log.read_text(), process)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 130
    with log.open("w") as file:
        process = shell.start(*command, "tracking=none", "resume=true", stdout=file)
    wait_for(lambda: "Resuming" in log.read_text(), process)


def test_a_long_name_leaves_room_for_the_gap_in_the_bar(capsys):
    with progress.progress_bar("n" * 200, 10, enabled=True) as show:
        show(1, "relative gap 1e-03")
        screen = ""
        while "gap" not in screen:
            screen += capsys.readouterr().err
    assert "\r" + "n" * 29 + "…, relative gap 1e-03" in screen


@given(st.integers(0, 2**32))
def test_a_warm_start_changes_no_shortest_path(seed):
    rng = np.random.default_rng(seed)
    (batch,) = ropex.grid_city(20, seed).batches[:1]
    starts, tails, heads, _ = batch.arcs
    weights = rng.exponential(size=len(heads)) * (rng.random(len(heads)) < 0.9)
    work, guess = paths.workspace(starts), rng.permutation(len(starts) - 1).astype(np.int32)
    order = paths.shortest_paths(0, starts, heads, weights, guess, work)
    paths.sort_by_distance(order, work[0])
    expected = csgraph.dijkstra(sparse.csr_array((weights, (tails, heads))), indices=0)
    np.testing.assert_allclose(work[0], expected, rtol=1e-14)
    np.testing.assert_array_equal(order, guess[np.argsort(work[0][guess], kind="stable")])


def test_links_in_series_are_one_unknown_of_newtons_equations():
    run = started(ropex.network(make(DIAMONDS, {(1, 7): 8, (1, 4): 3})), start=EquilibriumRun)
    (part,), rng = run.bushes.parts, np.random.default_rng(0)
    root, right, choices = rng.random(8), rng.normal(size=8), curvature.find_choices(part.structure, 0.0)
    derivative = np.array([curvature.times(choices, unit)[:-1] for unit in np.eye(9)[:-1]])
    system = direct.DirectSystem(run.bushes, 1e3, root, 0.0)
    expected = np.linalg.solve(np.eye(8) + 1e3 * root[:, None] * derivative * root, right)
    np.testing.assert_allclose(system.solve(right), expected, rtol=1e-8)
    np.testing.assert_allclose(system.response(right), derivative @ right)


def test_a_cycle_of_light_links_costs_no_other_node_its_shortest_route():
    """Node 3 is nearest by way of 1, which waits for its flow from 2. The direct link is far heavier."""
    tails, heads = np.array([0, 0, 0, 1, 1, 2], np.uint32), np.array([1, 2, 3, 2, 3, 1], np.uint32)
    weights, distance = np.array([1.0, 2.5, 200.0, 1.0, 0.5, 1.0]), np.array([0.0, 1.0, 2.0, 1.5])
    ranks = np.array([TIGHT, TIGHT, 0, TIGHT, TIGHT, TIGHT + KEPT])
    starts, arranged = np.searchsorted(tails, range(5)).astype(np.uint32), np.empty(4, np.int32)
    nearest_first = np.argsort(distance).astype(np.uint32)
    topological_order(starts, heads, ranks, weights, distance, MOST_DETOUR, nearest_first, arranged)
    assert arranged.tolist() == [0, 2, 1, 3]
