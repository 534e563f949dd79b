"""What a result says about its network: trips through zones, barred classes, and the fit to references."""

import shutil

import numpy as np
import pytest
from helpers import runs_of
from road_helpers import CASES, PUBLIC, make, needs_public, solve, written
from sklearn.linear_model import LinearRegression
from sklearn.metrics import root_mean_squared_error

import ropex
from ropex.roads import generate_grid, write_network


def test_trips_through_zones_are_counted_once_each(tmp_path):
    city = generate_grid(5)
    write_network(city, tmp_path)
    solution, zones = solve(tmp_path), set(map(str, city.origins))
    routes = solution.outputs["route_flows"]
    expected = routes["flow"] @ [bool(zones & set(route.split()[1:-1])) for route in routes["route"]]
    assert solution.details["trips_through_zones"] == pytest.approx(expected, rel=1e-6)
    (warning,) = solution.warnings
    assert warning.startswith(f"{expected:,.6g} of") and "through_zones=false stops that" in warning
    accepted = solve(tmp_path, through_zones=True)
    assert (accepted.warnings, accepted.details["checks"][0][:20]) == ([], warning[:20])


def test_closing_the_zones_stops_it():
    network = make([(1, 9, 1, 0), (9, 3, 1, 0), (1, 4, 5, 0), (4, 3, 5, 0)], {(1, 3): 7, (1, 9): 1})
    assert solve(network).details["trips_through_zones"] == pytest.approx(7)
    closed = solve(network, through_zones=False)
    assert (closed.details["trips_through_zones"], closed.x.tolist()) == (0, [1, 0, 7, 7])


def test_a_class_that_is_barred_from_most_links():
    classes = {"car": {}, "truck": {"car_equivalent": 2, "uses": "auto", "closed_links": [2, 3]}}
    (warning,) = ropex.network(CASES / "auto_bars_truck", classes=classes).warnings
    assert "The class truck is barred from most links: 2 of 3" in warning


LINKS = "link_id,a_node,b_node,direction,capacity,free_flow_time,b,power{}\n"
LINKS += "1,1,2,0,99,1,1,1{}\n2,2,3,1,99,1,1,1{}\n3,3,4,1,99,1,1,1{}\n"
DEMAND = "o,d,class,trips\n1,3,car,300\n2,1,car,50\n2,4,truck,100\n"
CLASSES = {"truck": {"car_equivalent": 2}}


@pytest.mark.parametrize(
    ("columns", "files", "prefix", "references", "flows"),
    [
        ((",obs_volume", ",360", ",280", ",95"), {}, "count", [360, 280, 95], [350, 400, 100]),
        ((",count_ab,count_ba", ",310,40", ",0,", ",95,"), {}, "count", [310, 40, 95], [300, 50, 100]),
        ((",ref_volume", ",350", ",-1", ",201"), {}, "reference", [350, 201], [350, 200]),
        (("",) * 4, {"counts.csv": "link_id,count\n3,90\n1,380\n"}, "count", [90, 380], [100, 350]),
        (("",) * 4, {"a_flow.tntp": "From To Volume Cost\n2 1 51 1\n3 4 199 1\n"}, "reference", [51, 199], [50, 200]),
        (("",) * 4, {"flows.txt": "(1,2) 300 1\n(2,3) 499 1\n"}, "reference", [300, 499], [300, 500]),
    ],
)
def test_the_fit_as_planners_measure_it(shell, columns, files, prefix, references, flows):
    shell.write(files)
    solution = solve(written(shell.folder, links=LINKS.format(*columns), demand=DEMAND), classes=CLASSES)
    table, x, y = solution.outputs["reference_fit"], np.array(references), np.array(flows)
    geh = np.sqrt(2 * (y - x) ** 2 / (x + y))
    assert (table["reference"].tolist(), table["flow"], table["geh"]) == (
        references,
        pytest.approx(y),
        pytest.approx(geh, abs=1e-9),
    )
    expected = {"rmse": root_mean_squared_error(x, y), "r2": LinearRegression().fit(x[:, None], y).score(x[:, None], y)}
    expected |= {
        "percent_rmse": 100 * expected["rmse"] / x.mean(),
        "mean_geh": geh.mean(),
        "geh_below_5": np.mean(geh < 5),
    }
    assert {name: solution.metrics[f"{prefix}_{name}"] for name in expected} == pytest.approx(expected)
    assert solution.warnings == [] and any(note.startswith("Fit to the") for note in solution.details["checks"])


def test_references_that_are_far_off_give_a_warning_and_change_no_bit(tmp_path):
    write_network(generate_grid(5), tmp_path)
    plain = solve(tmp_path, through_zones=True)
    rows = np.c_[plain.outputs["link_flows"]["from"], plain.outputs["link_flows"]["to"], plain.x[::-1]]
    np.savetxt(tmp_path / "city_flow.tntp", rows)
    (tmp_path / "other_flow.tntp").write_text(plain.outputs["link_flows.tntp"])
    compared = solve(tmp_path, through_zones=True)
    np.testing.assert_array_equal(compared.x, plain.x)
    assert ["far off the reference flows in city_flow.tntp" in warning for warning in compared.warnings] == [True]
    assert solve(tmp_path, through_zones=True, reference_flows="other_flow.tntp").metrics["reference_rmse"] == 0
    assert ropex.solve(ropex.network(tmp_path, through_zones=True), max_evaluations=3).warnings == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 300\n2 3", "line 2: is cut off"),
        ("1 2 many\n", "line 1: a node or volume must be a number"),
        ("From To Cost Volume\n1 2 1 300\n", "must have the volume third"),
        ("From To Volume\n", "has a value for none of the links"),
        ("1 2 300\n8 9 5\n", None),
    ],
)
def test_a_bad_file_of_flows_stops_a_run_only_if_it_was_asked_for(tmp_path, text, message):
    written(tmp_path, links=LINKS.format(*[""] * 4), demand="o,d,trips\n1,2,300\n")
    (tmp_path / "a_flow.tntp").write_text(text)
    (warning,) = solve(tmp_path).warnings
    assert (message or "line 2: the network has no such link") in warning
    if message:
        with pytest.raises(ropex.InputError, match=message):
            ropex.network(tmp_path, reference_flows="a_flow.tntp")


@pytest.mark.slow
def test_the_command_reports_the_fit_and_draws_it(shell):
    written(
        shell.folder, links=LINKS.format(",obs_volume,ref_volume", ",360,350", ",280,400", ",95,100"), demand=DEMAND
    )
    output = shell.run("problem=network", "problem.path=.", "hydra.run.dir=run", "metric=count_rmse")
    assert "Fit to the counts in obs_volume: RMSE 69.58 (28.4% of the mean), R² 0.8" in output
    (run,) = runs_of(shell.client())
    assert run.data.metrics["count_rmse"] == pytest.approx(69.582, abs=1e-3) and "ref_volume" in run.data.tags["checks"]
    assert (shell.folder / "run/reference_fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_inspecting_prints_the_reading_and_the_warnings_and_solves_nothing(shell):
    for name in ("through_zone", "all_nodes_centroids", "omx_names"):
        shutil.copytree(CASES / name, shell.folder / name)
    command = "problem=network", "problem.inspect=true"
    output = shell.run(*command, "problem.path=through_zone", "problem.first_thru_node=1")
    assert output.startswith("Read 5 links from link.csv") and output.endswith("Nothing was solved.\n")
    assert "free_flow_time 1 1 10" in " ".join(output.split())
    assert "100 of 105 trips pass through a zone that is not their own at free flow" in output
    assert "through_zones=false, or first_thru_node=4, stops that" in output
    refused = shell.run(*command, "problem.path=all_nodes_centroids", code=1)
    assert "no route passes through 3 centroids" in refused and "error: O-D pair 1 -> 2" in refused
    both = shell.run("-m", *command, "problem.path=through_zone,omx_names")
    assert both.count("Nothing was solved.") == 2 and "warning: demand.omx has names" in both
    assert not [*shell.folder.rglob("run.json"), *shell.folder.rglob("mlflow.db"), *shell.folder.rglob("sweep.json")]


@pytest.mark.slow
@needs_public
def test_published_flows_fit_also_where_they_are_not_unique():
    assert solve(PUBLIC / "Anaheim").metrics["reference_percent_rmse"] < 1e-3
    winnipeg = ropex.solve(ropex.network(PUBLIC / "Winnipeg"))
    assert (winnipeg.metrics["reference_percent_rmse"] > 2, winnipeg.warnings) == (True, [])
