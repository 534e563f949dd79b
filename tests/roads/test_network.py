import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from road_helpers import BRAESS, DIAMONDS, PUBLIC, all_routes, make, needs_public, route_flows, solve

import ropex
from ropex.roads import generate_grid


@pytest.mark.parametrize("polish", [True, False])
def test_braess(polish):
    solution = solve(make(BRAESS, {(1, 2): 6}), ropex.Adaptive(polish=polish))
    assert route_flows(solution) == pytest.approx({"1 3 2": 2, "1 4 2": 2, "1 3 4 2": 2})
    assert solution.outputs["od_costs"]["least_cost"] == pytest.approx([92])
    assert solution.x == pytest.approx([4, 2, 2, 2, 4])
    assert ("polish" in solution.message) == (solution.details["polish_steps"] > 0) == polish


def test_two_origins_share_two_ways_in_proportion():
    links = [(1, 3, 1, 0), (2, 3, 1, 0), (3, 4, 1, 1), (4, 6, 1, 0), (3, 5, 1, 3), (5, 6, 1, 0)]
    solution = solve(make(links, {(1, 6): 40, (2, 6): 120}), select_links=[[3, 5]])
    assert route_flows(solution) == pytest.approx({"1 3 4 6": 30, "1 3 5 6": 10, "2 3 4 6": 90, "2 3 5 6": 30})
    selected = solution.outputs["select_link"]
    assert (selected["origin"].tolist(), selected["flow"].tolist()) == ([1, 2], pytest.approx([10, 30]))
    assert solution.metrics["route_entropy"] == pytest.approx(-160 * (0.75 * np.log(0.75) + 0.25 * np.log(0.25)))


def test_routes_do_not_pass_through_zones():
    network = make([(1, 2, 1, 0), (2, 3, 1, 0), (1, 4, 5, 0), (4, 3, 5, 0)], {(1, 3): 1, (1, 2): 1, (2, 3): 1})
    assert set(route_flows(solve(network))) == {"1 2", "2 3", "1 2 3"}
    assert set(route_flows(solve(network, first_thru_node=4))) == {"1 2", "2 3", "1 4 3"}


@pytest.mark.parametrize("cost", [0, 1e-7])
def test_a_loop_of_free_links_is_crossed_both_ways_and_never_circled(cost):
    links = [(1, 2, 1, 0), (1, 3, 1, 0), (2, 3, cost, 0), (3, 2, cost, 0), (2, 4, 1, 0), (3, 4, 1, 0)]
    expected = {"1 2 4": 2, "1 3 4": 2, "1 2 3 4": 2, "1 3 2 4": 2} if cost == 0 else {"1 2 4": 4, "1 3 4": 4}
    assert route_flows(solve(make(links, {(1, 4): 8}))) == pytest.approx(expected, abs=1e-5)


def test_parallel_links_tolls_and_distance():
    network = make([(7, 10**12, 1, 1), (7, 10**12, 1, 1)], {(7, 10**12): 10})
    network.links |= {"toll": np.array([0, 100.0]), "length": np.array([2.0, 0])}
    solution = solve(network, toll_factor=0.06, distance_factor=1)
    assert solution.x == pytest.approx([7, 3])
    assert sorted(solution.outputs["route_flows"]["links"]) == ["1", "2"]
    assert solve(network, demand_scale=3, n_a=2).outputs["link_flows"]["cost"] == pytest.approx([226, 226])


def greatest_entropy(matrix, pairs, trips, flows):
    """By iterative scaling over listed routes, where `flows` are the links' flows to be met."""
    h = np.ones(len(pairs))
    constraints = [(row > 0, total) for row, total in zip(matrix, flows, strict=True) if row.any()]
    constraints += [(pairs == pair, total) for pair, total in enumerate(trips)]
    for _ in range(300):
        for members, total in constraints:
            h[members] *= total / h[members].sum()
    return -h @ np.log(h / trips[pairs])


@pytest.mark.slow
@given(st.integers(0, 2**32))
def test_small_cities_against_a_full_list_of_routes(seed):
    rng, network = np.random.default_rng(seed), generate_grid(3, seed)
    network.links["b"] = network.links["b"] * (rng.random(24) < 0.7)
    network.links["free_flow_time"] += (network.links["b"] == 0) * rng.random(24)
    network.links["free_flow_time"] = network.links["free_flow_time"] * (rng.random(24) < 0.85)
    network.first_thru_node = int(rng.integers(1, 3))
    solution, (matrix, pairs) = solve(network), all_routes(network)
    links = network.links
    costs = matrix.T @ (links["free_flow_time"] * (1 + links["b"] * (solution.x / links["capacity"]) ** 4))
    least = np.array([costs[pairs == pair].min() for pair in range(len(network.trips))])
    np.testing.assert_allclose(solution.outputs["od_costs"]["least_cost"], least, atol=1e-12)
    assert 1 - least @ network.trips / (solution.x @ solution.outputs["link_flows"]["cost"]) < 2e-10
    tied, rising = costs <= least[pairs] + 1e-8, links["free_flow_time"] * links["b"] > 0
    expected = greatest_entropy(matrix[rising][:, tied], pairs[tied], network.trips, solution.x[rising] + 1e-100)
    assert solution.metrics["route_entropy"] == pytest.approx(expected, rel=2e-3, abs=0.5)


def test_the_tables_agree_with_each_other():
    network = generate_grid(6)
    solution = solve(network)
    index = {link: i for i, link in enumerate(zip(network.links["from"], network.links["to"], strict=True))}
    routes, flows, through = solution.outputs["route_flows"], np.zeros(len(index)), 0.0
    selected = solution.outputs["select_link"]
    for route, flow in route_flows(solution).items():
        nodes = list(map(int, route.split()))
        used = list(itertools.pairwise(nodes))
        flows[[index[link] for link in used]] += flow
        through += flow * ((selected["from"][0], selected["to"][0]) in used)
    np.testing.assert_allclose(flows, solution.x, atol=1e-3)
    assert selected["flow"].sum() == pytest.approx(through) == pytest.approx(solution.x.max())
    demand = dict(zip(zip(network.origins, network.destinations, strict=True), network.trips, strict=True))
    shares = routes["flow"] / [demand[pair] for pair in zip(routes["origin"], routes["destination"], strict=True)]
    assert -routes["flow"] @ np.log(shares) == pytest.approx(solution.metrics["route_entropy"], rel=1e-5)


def test_the_order_of_the_links_changes_nothing():
    network = generate_grid(6)
    order = np.random.default_rng(0).permutation(len(network.links["from"]))
    shuffled = dataclasses.replace(network, links={name: column[order] for name, column in network.links.items()})
    first, second = solve(network), solve(shuffled)
    assert route_flows(first) == route_flows(second)
    np.testing.assert_array_equal(first.x[order], second.x)


def test_a_linear_cost_on_links_selects_among_equilibria_only():
    solution = solve(make(DIAMONDS, {(1, 7): 8}), link_costs={(4, 5): 1.0, (1, 2): 5.0})
    assert route_flows(solution) == pytest.approx({"1 2 4 6 7": 4, "1 3 4 6 7": 4})
    assert solution.metrics["outer_objective"] == pytest.approx(20)


def test_a_linear_cost_on_routes(tmp_path):
    (tmp_path / "costs.csv").write_text("route;cost\n1 2 4 5 7;1,5\n1-3-4-6-7;2\n1 2 4;-1\n")
    solution = solve(make(DIAMONDS, {(1, 7): 8, (1, 4): 2}), route_costs=tmp_path / "costs.csv")
    assert route_flows(solution) == pytest.approx({"1 2 4": 2, "1 2 4 6 7": 3, "1 3 4 5 7": 5}, abs=1e-5)
    assert solution.metrics["outer_objective"] == pytest.approx(-2)


def test_demand_noise_has_the_stated_mean_and_is_averaged_out():
    problem = ropex.grid_city(4, noise=0.2)
    solution = ropex.solve(problem, max_evaluations=5000, replications=2, tolerance=1e-10)
    samples = problem.inner(np.tile(solution.x[0], (4000, 1)))
    error = np.abs(samples.mean(axis=0) - problem.inner.expected(solution.x[0]))
    assert (error <= 4 * samples.std(axis=0) / 4000**0.5 + 1e-12).all()
    assert (solution.status, solution.details["polish_steps"]) == ("budget_exhausted", 0)
    assert solution.metrics["relative_gap"] < 1e-3
    assert not np.array_equal(*solution.x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_thru_node": 5}, "O-D pair 1 -> 2: has 6 trips, and there is no route that avoids the zones"),
        ({"select_links": [[2, 1]]}, "select_links: there is no link 2 -> 1"),
        ({"select_links": [1, 3]}, "select_links: must be a list of pairs"),
        ({"route_costs": {(1, 2): 1}}, "route_costs: there is no link 1 -> 2"),
        ({"demand_scale": 0}, "demand_scale"),
        ({"n_a": 900}, "n_a: link costs overflow"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ropex.InputError, match=message):
        ropex.network(make(BRAESS, {(1, 2): 6}), **options)


def test_other_methods_are_refused():
    with pytest.raises(ropex.InputError, match="method: must be adaptive"):
        ropex.solve(ropex.grid_city(3), "ropex")


@needs_public
@pytest.mark.parametrize(
    ("name", "objective", "routes", "entropy"),
    [("SiouxFalls", 4_231_335.287107, 770, 59_235.099), ("Anaheim", 1_286_032.171096, 1632, 8_301.727)],
)
def test_published_equilibria(name, objective, routes, entropy):
    solution = solve(PUBLIC / name)
    published = np.loadtxt(PUBLIC / name / f"{name}_flow.tntp", skiprows=1)[:, 2]
    assert np.abs(solution.x - published).sum() < 1e-5 * published.sum()
    assert solution.metrics["beckmann_objective"] == pytest.approx(objective, rel=1e-10)
    assert solution.metrics["route_entropy"] == pytest.approx(entropy, rel=1e-6)
    assert (len(route_flows(solution)), solution.warnings) == (routes, [])


@pytest.mark.slow
@needs_public
@pytest.mark.parametrize("name", ["Winnipeg", "Berlin-Friedrichshain", "Braess-Example"])
def test_other_public_networks_solve(name):
    solution = solve(PUBLIC / name)
    assert solution.metrics["relative_gap"] <= 1e-10
    assert not solution.warnings
    if name == "Winnipeg":
        assert solution.metrics["beckmann_objective"] == pytest.approx(827_911.494630, rel=1e-9)
