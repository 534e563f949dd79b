"""Skims and select-link sets, against full lists of routes."""

import dataclasses
import itertools

import numpy as np
import openmatrix
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openmatrix import validator
from road_helpers import BRAESS, CASES, DIAMONDS, all_routes, make, solve, written

import ropex
from ropex.roads import TrafficClass, generate_grid
from ropex.roads.model import graph

NAMES = "time", "distance", "toll", "cost"


def small_city(seed):
    """It has many ties, links of constant cost, and pairs without trips."""
    rng, city = np.random.default_rng(seed), generate_grid(3, seed)
    city.links |= {"length": rng.random(24), "toll": rng.integers(0, 2, 24) * 1.0}
    city.links["b"] = city.links["b"] * (rng.random(24) < 0.7)
    kept = rng.random(len(city.trips)) < 0.5
    kept[0] = True
    idle = {node: (node,) for node in range(1, 10)}
    ends = {"origins": city.origins[kept], "destinations": city.destinations[kept], "trips": 2 * city.trips[kept]}
    return dataclasses.replace(city, **ends, idle_zones=idle, toll_factor=0.5, first_thru_node=int(rng.integers(1, 3)))


def listed(network, solution):
    """The link-route matrix of route_flows, and each route's pair."""
    index = {link: i for i, link in enumerate(zip(network.links["from"], network.links["to"], strict=True))}
    routes = [list(map(int, route.split())) for route in solution.outputs["route_flows"]["route"]]
    uses = [np.bincount([index[link] for link in itertools.pairwise(nodes)], minlength=len(index)) for nodes in routes]
    return np.array(uses).T, [(nodes[0], nodes[-1]) for nodes in routes]


def settled(network, **options):
    return ropex.solve(ropex.network(network, **options), tolerance=1e-10)


@pytest.mark.slow
@given(st.integers(0, 2**32))
def test_skims_of_small_cities(seed):
    city = small_city(seed)
    solution = settled(city)
    skims, costs, flows = (
        solution.outputs[a][b] if b else solution.outputs[a]
        for a, b in (("skims", ""), ("link_flows", "cost"), ("route_flows", "flow"))
    )
    values = np.array([costs - 0.5 * city.links["toll"], city.links["length"], city.links["toll"], costs])
    uses, ends = listed(city, solution)
    every = np.array(list(itertools.permutations(range(1, 10), 2)))
    routes, pairs = all_routes(dataclasses.replace(city, origins=every[:, 0], destinations=every[:, 1]))
    assert skims.zones.tolist() == list(range(1, 10)) and not any(np.diag(skims[name]).any() for name in NAMES)
    for pair, (origin, destination) in enumerate(every):
        found, sums = [skims[name][origin - 1, destination - 1] for name in NAMES], values @ routes[:, pairs == pair]
        assert found[3] == pytest.approx(sums[3].min(), rel=1e-12)
        tied = sums[:, sums[3] <= sums[3].min() + 1e-5]
        assert (tied.min(axis=1) - 1e-6 <= found).all() and (found <= tied.max(axis=1) + 1e-6).all()
        if (own := np.array([end == (origin, destination) for end in ends])).any():
            assert found == pytest.approx(values @ uses[:, own] @ flows[own] / flows[own].sum(), abs=1e-5)


@pytest.mark.slow_but("options0")
@pytest.mark.parametrize("options", [{}, {"link_costs": "length"}, {"system_optimum": True}])
def test_a_pair_without_trips_has_the_skims_of_its_first_trips(options, monkeypatch):
    monkeypatch.setattr(graph, "BATCH_WORK", 500)
    city = generate_grid(6)
    city.links["length"] = np.random.default_rng(0).random(len(city.links["from"]))
    few = np.arange(len(city.trips)) % 7 == 0
    ends = {name: getattr(city, name)[~few] for name in ("origins", "destinations", "trips")}
    without = solve(dataclasses.replace(city, **ends), **options).outputs["skims"]
    with_few = solve(dataclasses.replace(city, trips=np.where(few, 1e-7, city.trips)), **options).outputs["skims"]
    for name in NAMES:
        np.testing.assert_allclose(without[name], with_few[name], atol=1e-4)


def test_pairs_without_trips_split_evenly_over_empty_ties_and_take_no_dearer_route():
    # The one pair with trips tries 3 -> 4 in its first steps, and is solved long before the weights tell 2 from 2.001.
    links = [(1, 2, 2, 0), (1, 3, 1, 0), (3, 4, 1, 50), (4, 2, 1, 0), (3, 5, 0.5, 0), (5, 4, 0.5, 0), (3, 4, 1.001, 0)]
    network = make(links, {(1, 2): 5}, idle_zones={3: (3,), 4: (4,), 9: (99,), 10: (1, 5)})
    skims = solve(network).outputs["skims"]
    assert skims.zones.tolist() == [1, 2, 3, 4, 9, 10]
    assert [skims[name][2, 3] for name in NAMES] == pytest.approx([1, 1.5, 0, 1], abs=1e-6)
    assert skims["time"][:, 5] == pytest.approx([0, np.inf, 0.5, np.inf, np.inf, 0])
    beside_a_used_link = solve(make(links, {(1, 2): 5, (3, 5): 1}, idle_zones={4: (4,)})).outputs["skims"]
    assert beside_a_used_link["distance"][2, 3] == pytest.approx(1.5, abs=1e-6)
    assert skims["distance"][5] == pytest.approx([0, 2, 1, 1, np.inf, 0])


def test_ties_give_means_that_add_up_to_the_totals():
    network = make(BRAESS, {(1, 2): 6})
    assert [solve(network).outputs["skims"][name][0, 1] for name in NAMES] == pytest.approx([92, 7 / 3, 0, 92])
    best = solve(network, system_optimum=True).outputs["skims"]
    assert [best[name][0, 1] for name in NAMES] == pytest.approx([83, 2, 0, 83])


def test_the_file_has_all_zones_and_classes_and_opens_with_openmatrix(shell):
    links = (
        "from,to,capacity,free_flow_time,b,power,toll,length\n7,9,100,10,1,1,4,1\n7,9,100,10,1,1,0,3\n9,8,1,2,0,1,0,5\n"
    )
    written(shell.folder, links=links, demand="o,d,class,trips\n7,9,car,100\n7,9,big/truck,10\n7,8,car,0\n")
    classes = "+problem.classes={car:{toll_factor:0.5},big/truck:{car_equivalent:2,toll_factor:5}}"
    shell.run("problem=network", "problem.path=.", classes, "tolerance=1e-10", "hydra.run.dir=run")
    with openmatrix.open_file(shell.folder / "run/skims.omx") as file:
        assert all(getattr(validator, f"check{number}")(file)[0] for number in range(1, 12))
        assert (file.shape(), file.mapping("zone")) == ((3, 3), {7: 0, 8: 1, 9: 2})
        assert len(file.list_matrices()) == 8
        # Cars split evenly between times of 15 and 17, and trucks pay no toll.
        assert [file[f"{name}_car"][0, 1] for name in NAMES] == pytest.approx([18, 7, 2, 19])
        assert [file[f"{name}_big%2Ftruck"][0, 2] for name in NAMES] == pytest.approx([17, 3, 0, 17], abs=1e-6)
        assert file["time_car"][1, 0] == np.inf
    artifacts = shell.client().list_artifacts(shell.record("run")["mlflow_run_id"])
    assert {"skims.omx", "select_link_flows.csv"} <= {artifact.path for artifact in artifacts}


def test_a_cycle_that_costs_nothing_does_not_disturb_a_pair_without_trips(tmp_path):
    ways = "1,3,1,1", "3,4,0,5", "4,3,0,5", "4,2,1,1", "2,1,7,1"
    links = "from,to,free_flow_time,length,capacity,b,power\n" + "".join(f"{way},9,0,1\n" for way in ways)
    written(tmp_path, links=links, demand="o,d,trips\n2,1,10\n1,2,0\n")
    skims = solve(tmp_path).outputs["skims"]
    assert (skims["time"][0, 1], skims["distance"][0, 1]) == pytest.approx((2, 7))


def test_zones_without_trips_come_from_each_kind_of_file(tmp_path):
    assert solve(CASES / "omx_no_lookup").outputs["skims"].zones.tolist() == [11, 12, 13]
    assert solve(CASES / "omx_na").outputs["skims"]["time"][2].tolist() == [10, 5, 0]
    assert solve(CASES / "unreachable", unreachable="drop").outputs["skims"].zones.tolist() == [1, 2, 3]
    (tmp_path / "a_net.tntp").write_text(
        "<NUMBER OF ZONES> 3\n<END OF METADATA>\n1 4 9 1 1 0 4\n4 2 9 1 1 0 4\n4 3 9 1 2 0 4\n"
    )
    (tmp_path / "a_trips.tntp").write_text("Origin 1\n2 : 1;\n")
    skims = solve(tmp_path).outputs["skims"]
    assert skims["cost"][0].tolist() == [0, 2, 3]
    skims.save(tmp_path / "skims.omx")
    assert ropex.network(tmp_path).warnings == []


def test_skims_that_would_take_most_of_the_memory_are_left_out():
    star = make([(0, node, 1, 0) for node in range(1, 5000)], {(0, node): 1 for node in range(1, 5000)})
    solution = solve(star)
    assert "skims" not in solution.outputs and "skims=true makes them" in solution.warnings[0]
    assert solve(star, skims=False).warnings == []
    assert ropex.network(star, skims=True).memory_estimate > ropex.network(star).memory_estimate + 4 * 8 * 5000**2


def test_the_trips_that_use_both_links():
    outputs = solve(CASES / "select_link_set", first_thru_node=4, select_links=[[[1, 4], [4, 5]]]).outputs
    pairs, links = outputs["select_link"], outputs["select_link_flows"]
    assert (pairs["query"].tolist(), pairs["destination"].tolist()) == (["all of 1 -> 4, 4 -> 5"], [2])
    assert pairs["flow"] == pytest.approx([100])
    assert dict(zip(links["link_id"].tolist(), links["flow"], strict=True)) == pytest.approx({1: 100, 2: 100, 3: 100})


@pytest.mark.slow
@given(st.integers(0, 2**32))
def test_sets_of_links_against_the_list_of_routes(seed):
    rng, city = np.random.default_rng(seed), generate_grid(4, seed)
    city.classes = (TrafficClass("truck", 2.0),)
    uses, _ = listed(city, solution := settled(city))
    route = np.flatnonzero(uses[:, rng.integers(uses.shape[1])])
    sets = {"all": rng.choice(route, 3), "any": rng.choice(len(uses), 4)}
    ends = np.c_[city.links["from"], city.links["to"]]
    outputs = settled(
        city, select_links=[{rule: ends[own].tolist(), "name": rule} for rule, own in sets.items()]
    ).outputs
    routes, pairs, links = solution.outputs["route_flows"], outputs["select_link"], outputs["select_link_flows"]
    for rule, own in sets.items():
        flows = routes["flow"] * getattr(np, rule)(uses[own] > 0, axis=0)
        for table, first, second, expected in (
            (pairs, "origin", "destination", (routes["origin"], routes["destination"], flows)),
            (links, "from", "to", (*ends.T, uses @ flows)),
        ):
            difference, rows = np.zeros((17, 17)), table["query"] == rule
            np.add.at(difference, expected[:2], expected[2])
            np.add.at(
                difference, (table[first][rows].astype(int), table[second][rows].astype(int)), -table["flow"][rows]
            )
            assert np.abs(difference).max() < 1e-3


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ([], "a set needs one list of links"),
        ({"all": [[1, 2]], "any": [[1, 3]]}, "a set needs one list of links"),
        ({"some": [[1, 2]]}, "'some' is not known"),
        ({"any": [[1, 2], [1, 7]]}, "there is no link 1 -> 7"),
        ([[[1, 2], [1, 3]], [1, 2]], "must be a list of pairs"),
        ({"all": ["x", [4, 5]]}, "link x is the id of links between different nodes"),
        ({"any": [[1, 3]], "name": "1 -> 2"}, "two queries with the name 1 -> 2"),
    ],
)
def test_a_bad_query_is_named(query, message):
    network = make(DIAMONDS, {(1, 7): 8})
    network.links["link_id"] = np.array(list("xaxbcdef"), dtype=object)
    with pytest.raises(ropex.InputError, match=f"select_links: .*{message}"):
        ropex.network(network, select_links=[[1, 2], query])
