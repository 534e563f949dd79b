"""Classes, conical functions, preloads and the system optimum, against closed forms and a list of all routes."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from road_helpers import BRAESS, all_routes, make, solve
from scipy import integrate, optimize

import ropex
from ropex.roads import TrafficClass, generate_grid
from ropex.roads.model.delays import Delays


def times(links, flows):
    """The textbook forms."""
    alpha, beta, load = links["b"], links["power"], (flows + links.get("preload", 0)) / links["capacity"]
    conical = 2 + np.sqrt(alpha**2 * (1 - load) ** 2 + beta**2) - alpha * (1 - load) - beta
    return links["free_flow_time"] * np.where(links.get("conical", False), conical, 1 + alpha * load**beta)


def mixed_city(seed):
    rng, city = np.random.default_rng(seed), generate_grid(3, seed)
    conical = rng.random(24) < 0.5
    city.links |= {"conical": conical, "preload": 200 * rng.random(24) * (rng.random(24) < 0.5)}
    city.links |= {"b": np.where(conical, 4, 0.15), "power": np.where(conical, 7 / 6, 4.0)}
    return city, rng


def with_trucks(city, rng):
    barred = np.arange(24) == rng.integers(24)
    city.links |= {"toll": (rng.random(24) < 0.2) * 1.0, "closed:truck": barred}
    pairs = {name: np.tile(getattr(city, name), 2) for name in ("origins", "destinations")}
    classes = TrafficClass("car", 1, 0.1), TrafficClass("truck", 2.5, 0.4, 0.3)
    layers = np.repeat([0, 1], len(city.trips))
    return dataclasses.replace(
        city, **pairs, trips=np.r_[city.trips, city.trips / 10], classes=classes, pair_classes=layers
    )


def greatest_entropy(matrix, pairs, demand, flows):
    """Route flows with these link flows, by Newton's method on the dual."""

    def split(weights):
        powers = matrix.T @ weights
        shares = np.exp(powers - np.array([powers[pairs == pair].max() for pair in pairs]))
        return demand[pairs] * shares / np.bincount(pairs, shares)[pairs]

    found = optimize.least_squares(lambda w: matrix @ split(w) - flows, np.zeros(len(flows)), xtol=1e-15, ftol=1e-15)
    return split(found.x)


@pytest.mark.slow_but("0")
@pytest.mark.parametrize("seed", range(8))
def test_two_classes_against_a_full_list_of_routes(seed):
    city = with_trucks(*mixed_city(seed))
    solution, (matrix, pairs) = solve(city), all_routes(city)
    table, is_truck = solution.outputs["link_flows"], city.pair_classes[pairs] == 1
    time, toll = times(city.links, table["flow"]), city.links["toll"]
    np.testing.assert_allclose(table["cost"], time)
    costs = np.where(is_truck, matrix.T @ (time + 0.4 * toll + 0.3), matrix.T @ (time + 0.1 * toll))
    costs[is_truck & (matrix.T @ city.links["closed:truck"] > 0)] = np.inf
    least = np.array([costs[pairs == pair].min() for pair in range(len(city.trips))])
    np.testing.assert_allclose(solution.outputs["od_costs"]["least_cost"], least)
    tied, demand = costs <= least[pairs] + 1e-6, city.trips * np.where(city.pair_classes, 2.5, 1)
    flows = greatest_entropy(matrix[:, tied], pairs[tied], demand, table["flow"])
    np.testing.assert_allclose(table["flow_car"], matrix[:, tied] @ (flows * ~is_truck[tied]), atol=0.02)
    np.testing.assert_allclose(table["flow_truck"], matrix[:, tied] @ (flows * is_truck[tied]) / 2.5, atol=0.02)


def test_classes_that_pay_alike_split_alike():
    network = make([(1, 2, 1, 1), (1, 2, 1, 3)], {(1, 2): 1})
    classes = TrafficClass("car"), TrafficClass("truck", 2)
    two = {"origins": np.ones(2, int), "destinations": np.full(2, 2), "trips": np.array([40.0, 20])}
    table = solve(dataclasses.replace(network, **two, classes=classes, pair_classes=np.arange(2))).outputs["link_flows"]
    assert (table["flow_car"], table["flow_truck"]) == (pytest.approx([30, 10]), pytest.approx([15, 5]))


@pytest.mark.parametrize(
    ("links", "trips", "flows", "price"),
    [(BRAESS, 6, [3, 3, 3, 0, 3], 92 / 83), ([(1, 2, 1, 0), (1, 2, 1e-9, 0.5e9)], 2, [1, 1], 4 / 3)],
)
def test_the_price_of_anarchy_of_braess_and_pigou(links, trips, flows, price):
    solution = solve(make(links, {(1, 2): trips}), system_optimum=True)
    assert solution.x == pytest.approx(flows, abs=1e-5)
    assert solution.metrics["price_of_anarchy"] == pytest.approx(price, rel=1e-4)


@pytest.mark.slow_but("1")
@pytest.mark.parametrize("seed", range(3))
def test_the_system_optimum_against_a_general_minimiser(seed):
    city, _ = mixed_city(seed)
    solution, (matrix, pairs) = solve(city, system_optimum=True), all_routes(city)
    members, start = np.eye(len(city.trips))[pairs].T, 1 / np.bincount(pairs)[pairs]
    scaled = matrix * city.trips[pairs]
    found = optimize.minimize(
        lambda shares: (scaled @ shares) @ times(city.links, scaled @ shares) / 1e3,
        start,
        method="SLSQP",
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(members, 1, 1),
        options={"ftol": 1e-9, "maxiter": 300},
    )
    total = solution.x @ times(city.links, solution.x)
    assert total <= 1e3 * found.fun * (1 + 1e-9) and total == pytest.approx(1e3 * found.fun, rel=1e-5)
    assert solution.metrics["total_travel_time"] == pytest.approx(total)
    selfish = solve(city).x
    assert solution.metrics["price_of_anarchy"] == pytest.approx(selfish @ times(city.links, selfish) / total, rel=1e-6)


def test_without_the_polish_too():
    city = with_trucks(*mixed_city(0))
    stepped = ropex.solve(ropex.network(city), ropex.Adaptive(polish=False), max_evaluations=3000)
    assert stepped.metrics["beckmann_objective"] == pytest.approx(solve(city).metrics["beckmann_objective"], rel=1e-6)


@given(st.floats(1, 2000), st.sampled_from([0.0, 40.0, 300.0]), st.booleans(), st.booleans())
def test_a_delay_agrees_with_its_slope_its_inverse_and_its_integral(flow, preload, conical, marginal):
    shape = (2.0, 100.0, 7 / 6, preload, 4.0) if conical else (0.3, 100.0, 4.0, preload, 0.0)
    delays, at = Delays(*np.array(shape)[:, None], marginal=marginal), np.array([flow])
    assert delays.flows_at(delays(at)) == pytest.approx(at, rel=1e-8)
    assert delays.slope(at) == pytest.approx((delays(at + 1e-4) - delays(at - 1e-4)) / 2e-4, rel=1e-5)
    assert delays.integral(at) == pytest.approx(
        integrate.quad(lambda x: delays(np.array([x]))[0], 0, flow)[0], rel=1e-6
    )


def test_noise_is_refused_where_its_mean_is_not_known():
    with pytest.raises(ropex.InputError, match="noise: needs the BPR function"):
        ropex.network(mixed_city(0)[0], noise=0.1)
