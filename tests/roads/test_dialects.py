"""Networks as other programs write them, each with the answer worked out by hand."""

import csv
import shutil

import h5py
import numpy as np
import pytest
from road_helpers import CASES, PUBLIC, needs_public, route_flows, solve, written

import ropex
from ropex.roads import write_network

TWO_FILES = {"car": {"trips": "car.tntp"}, "truck": {"trips": "truck.tntp", "car_equivalent": 1}}
TRUCK = {"car": {}, "truck": {"car_equivalent": 2}}
RING = "from,to,capacity,free_flow_time,b,power\n1,2,9,5,0,4\n2,1,9,5,0,4\n2,3,9,5,0,4\n3,2,9,5,0,4\n"


@pytest.mark.parametrize(
    ("name", "options", "flows", "warning"),
    [
        ("through_zone", {}, [105, 100, 100, 5, 0], "through_zones=false confirms that"),
        ("through_zone", {"through_zones": False}, [105, 100, 100, 5, 0], None),
        ("through_zone", {"through_zones": True}, [105, 0, 100, 105, 100], None),
        ("through_zone", {"first_thru_node": 1}, [105, 0, 100, 105, 100], None),
        ("class_factor_leaks", {"classes": TWO_FILES}, [100, 10, 10], None),
        ("class_factor_leaks", {"classes": TWO_FILES, "distance_factor": 0}, [110, 0, 0], None),
        ("class_factors_differ", {"classes": TWO_FILES}, [100, 10, 10], None),
        ("tntp_hyphen_heading", {}, [0, 100, 100], None),
        ("mode_letter_case", {"classes": {"truck": {"uses": "T", "car_equivalent": 2}}}, [0, 200, 200], None),
        ("mode_letter_case", {"classes": {"van": {"uses": "C", "car_equivalent": 1}}}, [0, 100, 100], "c is taken"),
        ("omx_no_lookup", {}, [10, 0, 0, 0, 10, 10, 0], "rows are taken to be the zones 11, 12, 13"),
        ("zone_table_centroids", {}, [0, 100], None),
        ("omx_na", {}, [10, 0, 0, 0], None),
        ("omx_na_minus", {}, [10, 0, 0, 0], None),
        ("omx_nan", {}, [10, 0, 0, 0], None),
        ("omx_names", {}, [10, 0, 0, 0], "rows are taken to be the zones 1, 2, 3"),
        ("omx_rect", {}, [15, 0, 5, 0], None),
        ("auto_bars_truck", {"classes": TRUCK}, [100, 20, 20], "No link lists truck, which bars it from 1 of 3"),
        ("auto_bars_truck", {"classes": {"truck": {"uses": "auto", "car_equivalent": 2}}}, [120, 0, 0], None),
        ("all_nodes_centroids", {"through_zones": True}, [100, 100], None),
        ("vdf_type_1", {}, [100], None),
        ("output_named_od", {}, [100], None),
        ("two_use_columns", {}, [0, 100], None),
        ("orig_node", {}, [10, 0, 0, 0], None),
        ("blank_capacity_connector", {}, [100], None),
        ("text_node_ids", {}, [100], None),
    ],
)
def test_a_case_gives_its_flows(name, options, flows, warning):
    solution = solve(CASES / name, **options)
    assert solution.outputs["link_flows"]["flow"] == pytest.approx(flows, abs=1e-6)
    assert [warning in text for text in solution.warnings] == [True] * bool(warning)


def test_taplites_code_for_the_conical_function(tmp_path):
    assert solve(CASES / "vdf_type_1").outputs["link_flows"]["cost"] == pytest.approx([10])
    folder = shutil.copytree(CASES / "vdf_type_1", tmp_path / "emme")
    written(folder, link=(folder / "link.csv").read_text().replace("vdf_type", "vdf"))
    with pytest.raises(ropex.InputError, match="the delay function '1' is not known"):
        ropex.network(folder)


def test_a_refusal_names_the_key_that_opens_the_zones():
    with pytest.raises(ropex.InputError, match="through_zones=true lets routes pass"):
        ropex.network(CASES / "all_nodes_centroids")
    with pytest.raises(ropex.InputError, match="through_zones: is true, and first_thru_node=4 bars zones"):
        ropex.network(CASES / "through_zone", through_zones=True, first_thru_node=4)


def test_first_zones_stay_open_if_a_pair_needs_them_or_the_settings_say_so(tmp_path):
    folder = shutil.copytree(CASES / "through_zone", tmp_path / "a")
    written(folder, settings="number_of_iterations,first_through_node_id\n20,1\n")
    assert solve(folder).x[1] == 0
    written(folder, settings="first_through_node_id,demand_period_starting_hours,demand_period_ending_hours\n-1,7,9\n")
    assert solve(folder).x[1] == pytest.approx(100)
    written(folder, link=(folder / "link.csv").read_text().replace("2,4,5,", "2,5,4,"))
    assert "100 of 105 trips pass through a zone" in solve(folder).warnings[-1]


def test_open_zones_are_no_way_across_a_zones_area(tmp_path):
    links = "from,to,capacity,free_flow_time,b,power\n1,3,9,1,0,4\n3,4,9,7,0,4\n4,2,9,1,0,4\n"
    written(tmp_path, link=links, node="node,zone\n1,1\n2,2\n3,5\n4,5\n", demand="o,d,trips\n1,2,1\n1,5,1\n")
    assert solve(tmp_path, through_zones=True).outputs["od_costs"]["least_cost"] == pytest.approx([9, 1])


@pytest.mark.parametrize(
    ("files", "flows", "warning"),
    [
        (
            {"zone": "zone_id,activity_nodes\n7,1;2\n8,2\n9,3\n", "demand": "o,d,trips\n7,9,4\n8,9,1\n"},
            [0, 0, 5, 0],
            "several nodes",
        ),
        ({"zone": "zone_id,centroid_id\n7,3\n9,1\n", "demand": "o,d,trips\n7,9,4\n"}, [0, 4, 0, 4], None),
        ({"zone": "zone_id,name\n1,North\n"}, [4, 0, 0, 0], "zone.csv names no zone's nodes"),
        ({"zone": "", "node": "node,zone\n1,1\n2,2\n3,3\n"}, [4, 0, 0, 0], None),
        ({"node": "node_id,is_centroid\n1,1\n3,1\n"}, [4, 0, 0, 0], "nodes that are no centroids: 2"),
        ({"demand": "orig_taz,dest_taz,total\n1,3,4\n"}, [4, 0, 4, 0], None),
        ({"demand": "origin,destination,trips,orig_taz\n1,2,4,3\n"}, [4, 0, 0, 0], "not used: orig_taz"),
    ],
)
def test_zones_from_each_kind_of_table(tmp_path, files, flows, warning):
    solution = solve(written(tmp_path, **{"links": RING, "demand": "o,d,trips\n1,2,4\n"} | files))
    assert solution.x[:4] == pytest.approx(flows)
    assert warning in " ".join(solution.warnings) if warning else solution.warnings == []


def test_a_centroid_of_two_zones_is_refused(tmp_path):
    written(tmp_path, links=RING, zone="zone_id,centroid_id\n7,3\n9,3\n", demand="o,d,trips\n7,9,4\n")
    with pytest.raises(ropex.InputError, match="the centroid 3 is in more than one zone"):
        ropex.network(tmp_path)


def omx(folder, matrix, attributes=(), **lookups):
    with h5py.File(written(folder, links=RING) / "demand.omx", "w") as file:
        file["data/trips"] = matrix
        file["data/trips"].attrs.update(attributes)
        for name, (values, *dimension) in lookups.items():
            file[f"lookup/{name}"] = values
            file[f"lookup/{name}"].attrs.update(zip(["DIM"], dimension, strict=False))
    problem = ropex.network(folder)
    return np.c_[
        problem.network.origins, problem.network.destinations, problem.network.trips
    ].tolist(), problem.warnings


def test_omx_lookups_for_each_side_and_cells_without_a_value(tmp_path):
    square = [[5, 0], [0, 0]]
    assert omx(tmp_path, square, a=([3, 1], 1), b=([2, 1], 0)) == ([[2, 3, 5]], [])
    assert omx(tmp_path, square, dest=([3, 1],), origins=([2, 1],)) == ([[2, 3, 5]], [])
    assert omx(tmp_path, np.float32([[0, 5], [1e20, 0]]), {"NA": 1e20}) == ([[1, 2, 5]], [])
    assert omx(tmp_path, [[0, 5], [-1, 0]], {"NA": np.bytes_("-1")}) == ([[1, 2, 5]], [])
    assert omx(tmp_path, [[0, 5], [0, 0]], {"NA": "none"}) == ([[1, 2, 5]], [])
    assert "1 cells of trips are NaN" in omx(tmp_path, [[0, 5], [np.nan, 0]])[1][0]
    for matrix, lookups in (
        (square, {"zone": ([3, 1],), "row_number": ([1, 2],)}),
        ([[1, 2]], {}),
        ([[1, 2]], {"d": ([2, 3],)}),
    ):
        with pytest.raises(ropex.InputError, match="does not tell which lookup"):
            omx(tmp_path, matrix, **lookups)


NAMED = "link_id,from_node_id,to_node_id,capacity,free_flow_time,b,power\n" + "".join(
    f"{link},{tail},{head},9,1,0,4\n"
    for link, tail, head in zip("abcd", ["=home", "n10", "=home", "7"], ["n10", "n2", "7", "n2"], strict=True)
)


@pytest.mark.parametrize(
    "demand", ["o_zone_id,d_zone_id,volume\nWest,East,8\n", "zone,East,West\nWest,8,\nEast,,\n", None]
)
def test_nodes_and_zones_may_have_names(tmp_path, demand):
    written(tmp_path, link=NAMED, node="node_id,zone_id,x,y\n=home,West,0,0\nn2,East,1,1\nn10,,0,1\n7,,1,0\n")
    if demand:
        written(tmp_path, demand=demand)
    else:
        with h5py.File(tmp_path / "demand.omx", "w") as file:
            file["data/trips"], file["lookup/name"] = [[0, 8], [0, 0]], [b"West", b"East"]
    solution = solve(tmp_path, select_links=[["=home", 7]])
    assert route_flows(solution) == pytest.approx({"=home n10 n2": 4, "=home 7 n2": 4})
    row = {name: column[0] for name, column in solution.outputs["select_link"].items()}
    assert (row["from"], row["to"], row["origin"], row["destination"]) == ("=home", "7", "West", "East")
    assert (solution.outputs["skims"].zones.tolist(), solution.warnings) == (["East", "West"], [])


@pytest.mark.slow
def test_names_in_options_errors_and_files(shell):
    folder = written(shell.folder, link=NAMED, demand="origin,destination,trips\n=home,n2,8\n")
    assert solve(folder, link_costs={("n10", "n2"): 1}).x == pytest.approx([0, 0, 8, 8], abs=1e-6)
    assert solve(folder, classes={"car": {"closed_links": [[7, "n2"]]}}).x == pytest.approx([8, 8, 0, 0])
    shell.write({"more/costs.csv": "route,cost\n=home 7 n2,1\n", "more/lost.csv": "o,d,trips\n=home,n3,8\n"})
    assert solve(folder, route_costs=folder / "more/costs.csv").x[:4] == pytest.approx([8, 8, 0, 0], abs=1e-6)
    with pytest.raises(ropex.InputError, match=r"lost\.csv, line 2: node n3 is unknown"):
        ropex.network(folder, trips="more/lost.csv")
    with pytest.raises(ropex.InputError, match="has names"):
        write_network(ropex.network(folder).network, folder / "copy")
    shell.run("problem=network", "problem.path=.", "hydra.run.dir=run", "tracking=none")
    with (folder / "run/link_flows.csv").open() as file:
        assert [row["from"] for row in csv.DictReader(file)] == ["'=home", "n10", "'=home", "7"]
    with h5py.File(folder / "run/skims.omx") as file:
        assert file["lookup/zone"][()].tolist() == [b"=home", b"n2"]


def test_a_word_amid_numbers_is_a_slip_unless_the_node_table_has_it(tmp_path):
    written(tmp_path, links=RING.replace("3,2,9", "C3,2,9"), demand="o,d,trips\n1,2,4\n")
    with pytest.raises(ropex.InputError, match="line 5: from is 'C3', which is not a number"):
        ropex.network(tmp_path)
    written(tmp_path, node="node_id,x,y\n1,0,0\n2,0,1\n3,1,1\nC3,1,0\n")
    assert solve(tmp_path).outputs["link_flows"]["from"].tolist() == ["1", "2", "2", "C3"]


@needs_public
def test_anaheim_in_the_layout_of_gmns_plus(tmp_path):
    network = ropex.network(PUBLIC / "Anaheim").network
    published = np.loadtxt(PUBLIC / "Anaheim/Anaheim_flow.tntp", skiprows=1)[:, 2]
    links = np.column_stack(
        [*(network.links[n] for n in ("from", "to", "capacity", "free_flow_time", "b", "power")), published]
    )
    for name, header, rows in (
        ("link", "from_node_id,to_node_id,capacity,vdf_fftt,vdf_alpha,vdf_beta,ref_volume", links),
        ("node", "node_id,zone_id", [(node, node * (node < 39)) for node in range(1, 417)]),
        ("demand", "o_zone_id,d_zone_id,volume", np.c_[network.origins, network.destinations, network.trips]),
    ):
        np.savetxt(tmp_path / f"{name}.csv", rows, "%.17g", ",", header=header, comments="")
    assert np.abs(solve(tmp_path).x - published).sum() < 1e-5 * published.sum()
    assert "far off the reference flows in ref_volume" in solve(tmp_path, through_zones=True).warnings[0]


@pytest.mark.slow
@needs_public
def test_anaheim_with_a_second_class_as_tap_b_states_it(tmp_path):
    (tmp_path / "short.tntp").write_text(
        "<DISTANCE FACTOR> 2.0\n<END OF METADATA>\nOrigin 2\n4 : 900;\nOrigin 4\n7 : 800;\n"
    )
    classes = {"car": {"trips": "Anaheim_trips.tntp"}, "van": {"trips": tmp_path / "short.tntp", "car_equivalent": 1}}
    solution = ropex.solve(ropex.network(PUBLIC / "Anaheim", classes=classes), tolerance=1e-8)
    assert solution.status == "converged"
    links, length = solution.outputs["link_flows"], ropex.network(PUBLIC / "Anaheim").network.links["length"]
    np.testing.assert_allclose(links["cost_car"], links["cost"])
    np.testing.assert_allclose(links["cost_van"], links["cost"] + 2 * length)
