"""Tables as planners have them, each with the answer worked out by hand."""

import csv
import functools
import re
import shutil

import h5py
import numpy as np
import pytest
from helpers import runs_of
from road_helpers import CASES, PUBLIC, needs_public, solve, written

import ropex
from ropex.roads import write_network

INF = np.inf


@pytest.mark.parametrize(
    ("name", "options", "flows", "costs", "warning"),
    [
        ("gmns_zone", {}, [0, 0, 100], [1, 1, 1.15], None),
        ("lanes", {}, [300, 100], [11.5, 11.5], None),
        ("lanes", {"capacity_per_lane": False}, [200, 200], [34, 34], None),
        ("undirected", {}, [0, 100, 0, 0], [1, 1, 5, 5], None),
        ("centroid", {}, [101, 100, 100, 1, 0], [0, 11.5, 0, 0, 0], None),
        ("conical", {}, [100], [20], None),
        ("preload", {}, [100], [34], None),
        ("critical_speed", {"toll_factor": 0.1}, [100, 0, 0], [1, 2, 2], None),
        ("toll_in_trips", {}, [0, 100, 100], [51, 2, 2], None),
        ("cube_ab", {}, [100], [11.5], "b = 0.15 is assumed"),
        ("munich_like", {"blank_time": 0}, [0, 100, 100], [INF, 0, 2.3], "line 6: the time is infinite"),
        ("dated_names", {}, [100, 0, 0], [1.15, 2, 2], None),
        ("matrix_totals", {}, [100, 50], [1.15, 1.009375], None),
        ("two_class", {"unreachable": "drop"}, [0, 80, 80], [INF, 2, 2], "No link allows truck"),
        ("two_class", {"classes": {"truck": {"uses": "auto", "car_equivalent": 2}}}, [0, 120, 120], [INF, 2, 2], None),
        ("turns", {"ignore": "movement.csv"}, [100, 100, 0], [1, 1, 5], None),
        ("unreachable", {"unreachable": "drop"}, [100, 0], [1.15, 1], "2 of 3 pairs, with 0.2 trips"),
        ("parallel", {}, [80, 20], [18, 18], None),
    ],
)
def test_a_case_gives_its_answer(name, options, flows, costs, warning):
    solution = solve(CASES / name, **options)
    links = solution.outputs["link_flows"]
    assert (links["flow"], links["cost"]) == (pytest.approx(flows, abs=1e-5), pytest.approx(costs, abs=1e-5))
    assert warning in " ".join(solution.warnings) if warning else solution.warnings == []
    assert solution.details["reading"].startswith(f"Read {len(flows)} links from ")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("tntp_blank_cell", "line 6: free_flow_time is blank"),
        ("munich_like", "line 7: free_flow_time is blank. Set blank_time"),
        ("two_class", "No link allows truck"),
        ("turns", r"100 trips would take the turn 1 -> 3 -> 2 at free flow, which line 2 penalises.*ignore=\[movement"),
        ("unreachable", "2 of 3 pairs, with 0.2 trips, have no route. unreachable=drop"),
    ],
)
def test_a_case_is_refused(name, message):
    with pytest.raises(ropex.InputError, match=message):
        ropex.network(CASES / name)


def test_a_rounded_total_is_no_fault_and_costs_of_1e15_are_solved():
    solution = solve(CASES / "rounded_total")
    assert solution.warnings == []
    assert solution.x[0] / solution.x[1] == pytest.approx(4**0.25)


def test_outputs_keep_the_users_ids():
    outputs = solve(CASES / "parallel", select_links=[72]).outputs
    assert outputs["link_flows"]["link_id"].tolist() == [71, 72]
    assert dict(zip(outputs["route_flows"]["links"], outputs["route_flows"]["flow"].round(), strict=True)) == {
        "71": 80,
        "72": 20,
    }
    assert (outputs["select_link"]["link_id"].tolist(), outputs["select_link"]["flow"]) == (["72"], pytest.approx([20]))
    pairs = solve(CASES / "gmns_zone").outputs["od_costs"]
    assert (pairs["origin"].tolist(), pairs["destination"].tolist()) == ([1], [2])


TRIP = "o_zone_id,d_zone_id,volume\n1,2,100\n"
BY_SPEED = "link_id,from_node_id,to_node_id,{},free_speed,capacity,VDF_alpha,VDF_beta\nA1,1,2,{},30,100,0,4\n"


@pytest.mark.parametrize(
    ("heading", "length", "config", "options", "is_guess"),
    [
        ("length", 2, None, {}, True),
        ("length", 2000, None, {}, True),
        ("length", 2 * 5280, "long_length,speed\nfoot,mph\n", {}, False),
        ("length (m)", 2000, None, {"speed_unit": "km/h"}, False),
        ("length", 2 * 1.609344, "long_length,speed\nmile,mph\n", {"length_unit": "km"}, False),
    ],
)
def test_times_come_from_length_and_speed(tmp_path, heading, length, config, options, is_guess):
    written(tmp_path, link=BY_SPEED.format(heading, length), demand=TRIP, **{"config": config} if config else {})
    solution = solve(tmp_path, **options)
    assert solution.outputs["link_flows"]["cost"] == pytest.approx([4])
    assert ["length_unit" in warning for warning in solution.warnings] == [True] * is_guess


def test_aequilibraes_links(tmp_path):
    links = (
        "link_id,a_node,b_node,direction,distance,modes,capacity_ab,capacity_ba,travel_time_ab,travel_time_ba,lanes_ab,b,power\n"
        "1,2,1,0,10,ct,50,100,7,10,2,1,1\n2,2,1,-1,10,c,,100,,10,2,1,1\n3,1,2,1,10,w,100,,1,,1,1,1\n4,2,1,1,10,c,9,,1,,1,1,1\n"
    )
    solution = solve(written(tmp_path, links=links, demand=TRIP))
    table = solution.outputs["link_flows"]
    assert list(zip(table["link_id"], table["direction"], table["flow"].round(6), strict=True)) == [
        (1, 1, 0), (1, -1, 50), (2, -1, 50), (3, 1, 0), (4, 1, 0)
    ]  # fmt: skip
    assert (solution.metrics["total_travel_time"], solution.metrics["total_distance"]) == pytest.approx((1500, 1000))
    assert solution.warnings == []


LINKS = "from_node_id,to_node_id,capacity,free_flow_time,b,power\n3,5,1,3,0,4\n4,5,1,2,0,4\n3,4,1,9,0,4\n"


@pytest.mark.parametrize(
    ("nodes", "cost", "warning"),
    [
        ("3,1,\n4,1,\n5,2,\n", 2, "several nodes"),
        ("3,1,centroid\n4,1,\n5,2,\n", 3, None),
        ("3,1,centroid\n4,1,centroid\n5,2,\n", 2, "4 as 3"),
    ],
)
def test_a_zone_of_several_nodes(tmp_path, nodes, cost, warning):
    solution = solve(written(tmp_path, link=LINKS, demand=TRIP, node="node_id,zone_id,node_type\n" + nodes))
    assert solution.outputs["od_costs"]["least_cost"] == pytest.approx([cost])
    assert [warning in text for text in solution.warnings] == [True] * bool(warning)


PLAIN = "from,to,capacity,free_flow_time,b,power{}\n1,2,100,1,0.15,4{}\n"


@pytest.mark.parametrize(
    ("files", "named"),
    [
        ({"links": PLAIN.format(",county,empty", ",3,0")}, "not used: county."),
        ({"links": PLAIN.format(",VDF_cap2", ",200")}, "VDF_cap2"),
        ({"links": PLAIN.format("", "") + "#1,2,5,5,5,5\n"}, "line 3 starts with #"),
        ({"config": "long_length,speed\nkm,kph\n#mile,mph\n"}, "config.csv, line 3 starts with #"),
        ({"demand": "origin,destination,trips,purpose\n1,2,5,work\n"}, "purpose"),
        ({"node": "node_id,x,y,height\n1,0,0,4\n"}, "height"),
        ({"turn_counts": "a,b,c,count\n1,2,3,4\n"}, "turn_counts.csv"),
        ({"bus_stops": "stop,node\n1,2\n"}, "bus_stops.csv"),
        ({"link_tod": "link_id,capacity\n"}, "link_tod.csv"),
        ({"segment": "segment_id,link_id,l_lanes_added,capacity\n1,1,1,\n"}, "segment.csv"),
    ],
)
def test_what_has_no_known_meaning_is_named(tmp_path, files, named):
    (warning,) = ropex.network(written(tmp_path, **{"links": PLAIN.format("", ""), "demand": TRIP} | files)).warnings
    assert named in warning


def test_tntp_columns_go_by_their_headings(tmp_path):
    heading = "~ Init node Term node Free Flow Time (min) Toll Capacity Power B ;\n<DISTANCE FACTOR> 0\n"
    (tmp_path / "a_net.tntp").write_text(f"<TOLL FACTOR> 2\n<END OF METADATA>\n{heading}1 2 10 3 50 2 0.5 ;\n")
    (tmp_path / "a_trips.tntp").write_text("Origin 1\n2 : 100;\n")
    problem = ropex.network(tmp_path)
    assert ropex.solve(problem).outputs["link_flows"]["cost"] == pytest.approx([36])
    write_network(problem.network, tmp_path / "copy")
    assert solve(tmp_path / "copy").outputs["link_flows"]["cost"] == pytest.approx([36])
    (tmp_path / "a_trips.tntp").write_text("<TOLL FACTOR> 1\nOrigin 1\n2 : 100;\n")
    with pytest.raises(ropex.InputError, match="<TOLL FACTOR> is 1, and 2 in a_net"):
        ropex.network(tmp_path)


TOLLED = "from,to,capacity,free_flow_time,b,power,toll\n7,9,100,10,1,1,4\n7,9,100,10,1,1,0\n"
TRUCK = {"car_equivalent": 2, "toll_factor": 5}


@pytest.mark.parametrize("form", ["long", "wide", "files", "omx"])
def test_classes_from_each_kind_of_source(tmp_path, form):
    classes = {"car": {"toll_factor": 0.5}, "truck": dict(TRUCK)}
    written(tmp_path, links=TOLLED)
    if form == "long":
        written(tmp_path, demand="origin,destination,class,trips\n7,9,truck,10\n7,9,car,100\n")
    elif form == "wide":
        written(tmp_path, demand="origin,destination,car,truck\n7,9,100,10\n")
    elif form == "files":
        written(tmp_path, cars="origin,destination,trips\n7,9,100\n", trucks=",7,9\n7,0,10\n9,0,0\n")
        classes["car"]["trips"], classes["truck"]["trips"] = "cars.csv", "trucks.csv"
    else:
        with h5py.File(tmp_path / "am.omx", "w") as file:
            file["data/car"], file["data/truck"] = [[0, 0], [100, 0]], [[0, 0], [10, 0]]
            file["lookup/taz"], file["lookup/county"] = [9, 7], [1, 1]
    solution = solve(tmp_path, classes=classes, select_links=[[7, 9]])
    links, users = solution.outputs["link_flows"], solution.outputs["select_link"]
    # Cars are indifferent at 10 + x / 10 + 2 = 10 + (120 − x) / 10, and no truck pays 20 for that.
    assert (links["flow_car"], links["flow_truck"]) == (pytest.approx([50, 50]), pytest.approx([0, 10], abs=1e-6))
    assert (links["cost"], links["cost_truck"]) == (pytest.approx([15, 17]), pytest.approx([35, 17]))
    assert dict(zip(users["class"], users["flow"], strict=True)) == pytest.approx({"car": 100, "truck": 10})
    assert solution.metrics["total_travel_time"] == pytest.approx(50 * 15 + 60 * 17)
    assert solution.warnings == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": {"car": {"pce": 2}}}, "classes.car: 'pce' is not known"),
        ({"classes": {"car": {"car_equivalent": 0}}}, "classes.car.car_equivalent"),
        ({"classes": {"car": {}, "bus": {}}}, "does not tell classes apart"),
        ({"classes": {"car": {"uses": "auto"}}}, "needs a column allowed_uses"),
        ({"classes": {"car": {"closed_links": [99]}}}, "there is no link with the id 99"),
        ({"trips": "absent.omx"}, "there is no such file"),
        ({"vdf": "conical"}, "line 2: the conical function needs an alpha above 1"),
        ({"length_unit": "furlong"}, "length_unit"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ropex.InputError, match=message):
        ropex.network(CASES / "parallel", **options)


@pytest.mark.slow
def test_a_sweep_writes_the_change_of_each_links_flow(shell):
    rows = (CASES / "parallel/links.csv").read_text()
    shell.write({"now/links.csv": rows, "built/links.csv": rows + "=x,1,2,100,10,1,1\n", "demand.csv": TRIP})
    options = "problem.trips=demand.csv", "+problem.classes.car.car_equivalent=1", "tolerance=1e-10"
    output = shell.run("-m", "problem=network", "problem.path=now,built", *options, "hydra.sweep.dir=sweep")
    assert "Read 3 links from links.csv" in output
    changes = list(csv.DictReader((shell.folder / "sweep/link_changes.csv").read_text().splitlines()))
    assert [(row["link_id"], row["only_in"]) for row in changes] == [("71", ""), ("72", ""), ("'=x", "this run")]
    assert [float(row["change_car"]) for row in changes] == pytest.approx([-30, -20, 50], abs=0.01)
    assert all("Read " in run.data.tags["reading"] for run in runs_of(shell.client()))


@pytest.mark.slow
@needs_public
def test_public_gmns_folders():
    assert solve(PUBLIC / "gmns/Sioux-Falls").metrics["beckmann_objective"] == pytest.approx(
        4_231_335.287107, rel=1e-10
    )
    lima = solve(PUBLIC / "gmns/Lima", length_unit="mi", speed_unit="mph")
    rows = np.loadtxt(PUBLIC / "gmns/Lima/demand.csv", delimiter=",", skiprows=1)
    assert lima.outputs["od_costs"]["trips"].sum() == rows[rows[:, 0] != rows[:, 1], 2].sum()


def edited(tmp_path, case, name, change):
    folder = shutil.copytree(CASES / case, tmp_path / case)
    (folder / name).write_text(change((folder / name).read_text()))
    return folder


def test_a_node_table_without_rows_is_like_none(tmp_path):
    problem = ropex.network(edited(tmp_path, "centroid", "node.csv", lambda text: text.splitlines()[0]))
    assert "zones are the first nodes" in problem.warnings[0]


def test_a_matrix_may_number_its_zones_as_floats(tmp_path):
    folder = edited(tmp_path, "matrix_totals", "demand.csv", lambda text: re.sub(r"(\d+)", r"\1.0", text))
    assert ropex.network(folder).network.trips.tolist() == [100, 50]


def test_a_garbled_first_link_is_not_taken_for_a_heading(tmp_path):
    garble = functools.partial(re.sub, r"(?m)^(\s*\d.*;)", r"x\1 y", count=1)
    with pytest.raises(ropex.InputError, match=r"a_net.tntp, line \d+: from must be a number"):
        ropex.network(edited(tmp_path, "toll_in_trips", "a_net.tntp", garble))
