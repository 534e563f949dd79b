"""What a network's files say is obeyed, or the run stops and names the key that goes on."""

import h5py
import numpy as np
import pytest
from road_helpers import PUBLIC, needs_public, route_flows, solve, written

import ropex
from ropex.roads import generate_grid
from ropex.roads.model.turns import Turn

# Two routes, with the times 10 (1 + f / 100) and 20 (1 + f / 100).
ROUTES = [(1, 3, 5), (3, 2, 5), (1, 4, 10), (4, 2, 10)]
DEMAND = "o_zone_id,d_zone_id,volume\n1,2,{}\n"
PERIOD = "demand_period_starting_hours,demand_period_ending_hours\n{},{}\n"
MODES = "mode_type,name,vot,pce,occ,demand_file\nsov,Drive,10,1,1,demand.csv\n"


def links(**columns):
    columns = {"lanes": [1] * 4, "capacity": [100] * 4, "vdf_alpha": [1] * 4, "vdf_beta": [1] * 4} | columns
    rows = [("link_id", "from_node_id", "to_node_id", "vdf_fftt", *columns)]
    rows += [(i + 1, *ROUTES[i], *(column[i] for column in columns.values())) for i in range(4)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def folder_of(folder, trips=300, **files):
    return written(folder, **{"link": links(), "demand": DEMAND.format(trips)} | files)


def first_route(load, capacity=100, toll=0):
    return min(load, (2 * load + capacity * (1 - toll / 10)) / 3)


def flows(folder, **options):
    return solve(folder, **options).outputs["link_flows"]["flow"]


@pytest.mark.parametrize(
    ("files", "options", "capacity"),
    [
        ({"settings": PERIOD.format(7, 9)}, {}, 200),
        ({"settings": PERIOD.format(23, 1)}, {}, 200),
        ({"settings": PERIOD.format(7, 9)}, {"period_hours": 1.5}, 150),
        ({"settings": PERIOD.format(7, 9)}, {"ignore": ["Settings.csv"]}, 100),
        ({"settings": PERIOD.format(7, 9), "link": links(vdf_plf=[0.8] * 4)}, {}, 160),
        ({"link": links(vdf_plf=[0.8] * 4)}, {"ignore": "vdf_plf"}, 100),
        ({"settings": PERIOD.format(7, 9), "link": links(vdf_cap=[100] * 4)}, {}, 200),
        ({"settings": PERIOD.format(7, 9), "link": links(vdf_cap=[200] * 4)}, {}, 200),
        ({"settings": PERIOD.format(7, 9), "link": links(capacity_period=[170] * 4)}, {}, 170),
    ],
)
def test_capacities_are_for_the_period_of_the_trips(tmp_path, files, options, capacity):
    solution = solve(folder_of(tmp_path, **files), **options)
    assert (solution.x[0], solution.warnings) == (pytest.approx(first_route(300, capacity)), [])


def test_a_demand_multiplier_is_for_its_own_file(tmp_path):
    (tmp_path / "a_net.tntp").write_text("".join(f"{a} {b} 100 1 {t} 1 1 0 0 1;\n" for a, b, t in ROUTES))
    (tmp_path / "a_trips.tntp").write_text("<TOTAL OD FLOW> 100\n<DEMAND MULTIPLIER> 4\nOrigin 1\n2 : 100;\n")
    assert (flows(tmp_path)[0], solve(tmp_path).warnings) == (pytest.approx(first_route(400)), [])
    assert flows(tmp_path, ignore="demand_multiplier", demand_scale=2)[0] == pytest.approx(first_route(200))
    (tmp_path / "vans.tntp").write_text("<PEAK FACTOR> 1\nOrigin 1\n2 : 50;\n")
    classes = {"car": {"trips": "a_trips.tntp"}, "van": {"trips": "vans.tntp", "car_equivalent": 1}}
    assert flows(tmp_path, classes=classes)[0] == pytest.approx(first_route(450))
    (tmp_path / "vans.tntp").write_text("<PEAK FACTOR> 2\nOrigin 1\n2 : 50;\n")
    with pytest.raises(ropex.InputError, match=r"line 1 has <PEAK FACTOR>.*ignore=\[PEAK_FACTOR\]"):
        ropex.network(tmp_path, classes=classes)


def test_the_modes_of_taplite_are_classes(tmp_path):
    modes = MODES + "truck,Truck,60,3,1,Truck.CSV\nhov,Pool,10,1,2,absent.csv\n"
    folder = folder_of(tmp_path, 100, mode_type=modes, truck=DEMAND.format(100), link=links(vdf_toll=[2, 0, 0, 0]))
    solution = solve(folder)  # The toll is 12 minutes to a car and 2 to a truck, so only trucks pay it.
    table, paying = solution.outputs["link_flows"], first_route(400, toll=2)
    assert (table["flow_sov"], table["flow_truck"][0]) == (
        pytest.approx([0, 0, 100, 100], abs=1e-5),
        pytest.approx(paying / 3),
    )
    assert (solution.x, ["absent.csv" in text for text in solution.warnings]) == (pytest.approx(table["flow"]), [True])
    assert flows(folder, toll_factor=0, classes={"truck": {"car_equivalent": 2}})[0] == pytest.approx(first_route(300))
    assert flows(folder, trips="truck.csv")[0] == pytest.approx(first_route(300, toll=2))
    assert flows(folder, toll_factor=0, classes={"car": {}})[0] == pytest.approx(100)


def test_a_lone_mode_of_cars_is_traffic_without_a_class(tmp_path):
    modes = "mode_type,vot,operating_cost,demand_file\nsov,30,0.5,demand.csv\n"
    folder = folder_of(tmp_path, mode_type=modes, link=links(toll_sov=[1, 0, 0, 0], length=[3 * 1609.344, 0, 0, 0]))
    with pytest.raises(ropex.InputError, match="length_unit: is needed"):
        ropex.network(folder)
    outputs = solve(folder, length_unit="m").outputs
    assert outputs["link_flows"]["flow"][0] == pytest.approx(first_route(300, toll=2 + 3))
    assert "class" not in outputs["od_costs"]


@pytest.mark.parametrize(
    ("uses", "defined", "is_open"),
    [
        ("NaN", "", True),
        ('"bike, Auto"', "", True),
        ("auto;bike", "", True),
        ("auto truck", "", True),
        ("\"['auto', 'bike']\"", "", True),
        ("passenger rail", "", False),
        ('"auto train, bus"', "auto train,9\n", False),
        ("motor vehicles", "", True),
    ],
)
def test_the_lists_of_gmns(tmp_path, uses, defined, is_open):
    files = {
        "use_definition": "use,pce\nauto,NaN\n" + defined,
        "use_group": 'use_group,uses\nmotor vehicles,"auto,bus"\n',
    }
    folder = folder_of(tmp_path, 50, link=links(allowed_uses=[uses, "", "", ""], vdf=["NaN"] * 4), **files)
    assert flows(written(folder, config="long_length,speed\nNaN,NaN\n"))[0] == pytest.approx(50 * is_open)


@pytest.mark.parametrize("files", [{"config": "id_type\nstring\n"}, {"node": "node_id\n1\n2\n3\n03\n4\n"}])
def test_ids_that_differ_as_text_are_two_nodes(tmp_path, files):
    table = solve(folder_of(tmp_path, link=links().replace("1,1,3,", "1,1,03,"), **files)).outputs["link_flows"]
    assert (table["to"][0], table["flow"]) == ("03", pytest.approx([0, 0, 300, 300]))


PLAIN = links().replace("_node_id", "")
BY_SPEED = links(length=[900] * 4, free_speed=[30] * 4)


@pytest.mark.parametrize(
    ("files", "message", "cure"),
    [
        ({"link": links(signal_delay=[9, 0, 0, 0], vdf_A=[1] * 4)}, r"ignore=\[signal_delay,vdf_A\]", None),
        ({"link": links(VDF_PHF1=[0.9] * 4)}, r"ignore=\[VDF_PHF1\]", None),
        (
            {"link": links(free_flow_time=[5, 5, 10, 11])},
            r"line 5: free_flow_time and vdf_fftt",
            {"ignore": "free_flow_time"},
        ),
        ({"link": links(direction=["NB", "both", "", ""])}, r"ignore=\[direction\]", None),
        ({"link": links(dir_flag=[0] * 4) + "5,3,1,5,1,100,1,1,0\n"}, r"ignore=\[dir_flag\]", None),
        ({"link": links(toll=[1, 0, 0, 0])}, "toll_factor: is needed", {"toll_factor": 0}),
        ({"link": PLAIN.replace(",1,100,", ",2,100,")}, "capacity_per_lane: is needed", {"capacity_per_lane": False}),
        (
            {"link": links(vdf_cap=[100] * 4, capacity=[7] * 4), "settings": PERIOD.format(7, 9)},
            "or for the period",
            {"period_hours": 1},
        ),
        ({"settings": PERIOD.format(7, 7)}, "line 2: has a period from 7 to 7", {"period_hours": 1}),
        ({"link": BY_SPEED.replace("1,1,3,5,", "1,1,3,,")}, "length_unit", {"length_unit": "m", "speed_unit": "kph"}),
        ({"link": links(allowed_uses=["auto hazmat", "", "", ""])}, "one use or several", {"ignore": "allowed_uses"}),
        ({"link": links().replace("\n1,", "\nA,") + "#5,1,2,1,1,100,1,1\n"}, r"ignore=\[comments\]", None),
        ({"node": "node_id,delay\n3,4\n"}, r"ignore=\[delay\]", None),
        ({"node": "node_id,zone_id\n1,1\n2,2,7\n"}, "line 3: has 3 cells", {"ignore": "node.csv"}),
        ({"node": "node_id,zone_id\n1,1\n2,2\n", "zone": "zone_id,nodes\n1,3\n"}, r"ignore=\[zone.csv\]", None),
        ({"demand": "o,d,trips,period\n1,2,100,am\n1,2,200,pm\n"}, r"am, pm.*ignore=\[period\]", None),
        ({"link_tod": "link_id,capacity\n1,5\n"}, r"ignore=\[link_tod.csv\]", None),
        ({"segment": "segment_id,link_id,capacity\n1,1,5\n"}, r"ignore=\[segment.csv\]", None),
        ({"turn_bans": "a,b,c\n1,3,2\n"}, r"ignore=\[turn_bans.csv\]", None),
        ({"demand_truck": DEMAND.format(5)}, "trips that no class has", {"trips": "demand.csv"}),
    ],
)
def test_what_cannot_be_obeyed_stops_the_run_and_the_named_key_goes_on(tmp_path, files, message, cure):
    with pytest.raises(ropex.InputError, match=message) as refusal:
        ropex.network(folder_of(tmp_path, **files))
    cure = cure or {"ignore": refusal.value.reason.partition("ignore=[")[2].partition("]")[0].split(",")}
    expected = (80 - 6.8) / 0.268 if "length_unit" in cure else first_route(300)  # There the first link takes 1.8.
    assert flows(tmp_path, **cure)[0] == pytest.approx(expected)


def test_a_guess_stops_the_run_only_where_it_counts(tmp_path):
    assert flows(folder_of(tmp_path, link=links(length=[1, "", 1, 1])))[0] == pytest.approx(first_route(300))
    with pytest.raises(ropex.InputError, match="line 3: length is blank"):
        ropex.network(tmp_path, distance_factor=1)
    assert flows(folder_of(tmp_path, link=BY_SPEED), ignore="vdf_fftt")[0] == pytest.approx(150)
    with pytest.raises(ropex.InputError, match="length_unit"):
        ropex.network(tmp_path, ignore="vdf_fftt", distance_factor=1)


def test_a_time_that_is_worked_out_has_the_unit_of_the_others(tmp_path):
    in_seconds = "from,to,capacity,b,power,length (km),free_speed,time{}\n1,2,9,0,4,1,60,60\n1,2,9,0,4,2,60,\n"
    assert flows(folder_of(tmp_path, link=in_seconds.format(" (s)"))) == pytest.approx([300, 0])
    with pytest.raises(ropex.InputError, match=r"another unit.*ignore=\[free_speed\]"):
        ropex.network(folder_of(tmp_path, link=in_seconds.format("")), speed_unit="kph")


def test_a_cost_among_the_links_may_be_the_outer_one(tmp_path):
    folder_of(tmp_path, link=links(cost=[1, 0, 0, 0]))
    with pytest.raises(ropex.InputError, match=r"ignore=\[cost\]"):
        ropex.network(tmp_path)
    assert solve(tmp_path, link_costs=tmp_path / "link.csv").metrics["outer_objective"] == pytest.approx(
        first_route(300)
    )


@pytest.mark.slow
def test_the_command_names_its_key_and_takes_it(shell):
    modes = MODES + "truck,Truck,60,3,1,truck.csv\n"
    folder_of(shell.folder, 100, mode_type=modes, truck=DEMAND.format(100), link_tod="link_id,capacity\n1,5\n")
    command = "problem=network", "problem.path=.", "tolerance=1e-10", "hydra.run.dir=run"
    assert "error: problem.ignore: link_tod.csv holds values by time of day" in shell.run(*command, code=1)
    assert "converged" in shell.run(*command, "problem.ignore=[link_tod.csv]")
    assert shell.result("run")["x"] == [pytest.approx([300, 300, 100, 100])]


def test_a_column_closes_links(tmp_path):
    assert flows(folder_of(tmp_path, link=links(closed=["yes", "", "no", ""])))[0] == 0


def test_matrices_add_up_only_if_they_are_vehicles_or_the_user_says_so(tmp_path):
    for names in (("car", "truck"), ("am", "pm")):
        with h5py.File(written(tmp_path, link=links()) / "demand.omx", "w") as file:
            file.update({f"data/{name}": [[0, 150], [0, 0]] for name in names})
        assert flows(tmp_path, classes=dict.fromkeys(names) if "am" in names else None)[0] == pytest.approx(
            first_route(300)
        )
    with pytest.raises(ropex.InputError, match="may be classes, periods or a total"):
        ropex.network(tmp_path)


MOVEMENTS = "node_id,ib_link_id,ob_link_id,penalty,allowed_uses\n"


@pytest.mark.parametrize(
    ("rows", "trips", "message"),
    [
        ("3,1,2,0,\n4,3,4,NaN,auto\n", 300, None),
        ("4,3,4,60,\n", 50, None),
        ("4,3,4,60,\n", 300, "66.6667 trips would take the turn 1 -> 4 -> 2 under congestion, which line 2 penalises"),
        ("3,1,2,,bus\n", 50, "at free flow, which line 2 closes to cars"),
        ("3,1,5,,\n", 50, "turn 1 -> 3 -> 2 at free flow, which it does not list"),
        ("3,1,5,60,\n", 50, None),
        ("3,1,4,60,\n", 50, "line 2: names no two links that meet"),
    ],
)
def test_a_turn_stops_the_run_if_trips_would_take_it(tmp_path, rows, trips, message):
    folder_of(tmp_path, trips, movement=MOVEMENTS + rows, link=links() + "5,3,5,1,1,100,1,1\n")
    if message:
        with pytest.raises(ropex.InputError, match=message):
            solve(tmp_path)
    solution = solve(tmp_path, ignore=message and "movement.csv")
    assert (solution.x[0], solution.warnings) == (pytest.approx(first_route(trips)), [])


def test_the_trips_on_each_turn_are_those_of_the_routes(tmp_path):
    city = generate_grid(4)
    ends = list(zip(city.links["from"].tolist(), city.links["to"].tolist(), strict=True))
    routes = route_flows(solve(city))
    turns = [(a, b) for a in range(len(ends)) for b in range(len(ends)) if ends[a][1] == ends[b][0]]
    for a, b in np.random.default_rng(0).permutation(turns)[:12].tolist():
        nodes = " {} {} {} ".format(*ends[a], ends[b][1])
        trips = sum(flow for route, flow in routes.items() if nodes in f" {route} ")
        problem = ropex.network(city)
        problem.turns = [Turn(0, a, b, "file", "rule")]
        if trips:
            with pytest.raises(ropex.InputError) as refusal:
                ropex.solve(problem, tolerance=1e-10)
            assert float(refusal.value.reason.split()[0].replace(",", "")) == pytest.approx(trips, rel=1e-4)
        else:
            assert ropex.solve(problem, tolerance=1e-10).status == "converged"


# The way through zone C is shorter than the road beside it, unless that has the time 1 and is not congested.
THROUGH = "from,to,capacity,free_flow_time,b,power\nA,8,9,1,0,4\n8,9,9,{},1,1\n9,B,9,1,0,4\n8,C,9,1,0,4\nC,9,9,1,0,4\n"


@pytest.mark.parametrize(
    ("zones", "heading", "time", "outcome"),
    [
        ((1, 2, 3), "o_zone_id,d_zone_id", 10, "closed"),
        ((1, 2, 3), "origin,destination", 10, "at free flow"),
        ((1, 2, 3), "o_node_id,d_node_id", 10, "open"),
        ((1, 12, 13), "o_zone_id,d_zone_id", 10, "at free flow"),
        ((1, 12, 13), "o_zone_id,d_zone_id", 1, "under congestion"),
        ((1, 12, 13), "o_zone_id,d_zone_id", 0.1, "unused"),
        ((1, 12, 13), "origin,destination", 10, "open"),
    ],
)
def test_zones_without_a_node_table(tmp_path, zones, heading, time, outcome):
    numbers = str.maketrans(dict(zip("ABC", map(str, zones), strict=True)))
    written(
        tmp_path,
        link=THROUGH.format(time).translate(numbers),
        demand=f"{heading},volume\nA,B,100\nA,C,5\n".translate(numbers),
    )
    if " " in outcome:
        with pytest.raises(ropex.InputError, match=f"through_zones: is needed.*{outcome}"):
            solve(tmp_path)
    else:
        assert flows(tmp_path)[1] == pytest.approx(0 if outcome == "open" else 100)
    assert flows(tmp_path, through_zones=False)[1] == pytest.approx(100)


@pytest.mark.slow
@needs_public
def test_winnipeg_in_the_layout_of_gmns_plus_without_a_node_table(tmp_path):
    network = ropex.network(PUBLIC / "Winnipeg").network
    columns = np.column_stack([network.links[n] for n in ("from", "to", "capacity", "free_flow_time", "b", "power")])
    for name, header, rows in (
        ("link", "from_node_id,to_node_id,capacity,vdf_fftt,vdf_alpha,vdf_beta", columns),
        ("demand", "o_zone_id,d_zone_id,volume", np.c_[network.origins, network.destinations, network.trips]),
    ):
        np.savetxt(tmp_path / f"{name}.csv", rows, "%.17g", ",", header=header, comments="")
    for options in ({}, {"through_zones": False}):
        solution = ropex.solve(ropex.network(tmp_path, **options), tolerance=1e-8)
        assert solution.metrics["beckmann_objective"] == pytest.approx(827_911.494630, rel=1e-8)
