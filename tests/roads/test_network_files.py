import numpy as np
import pytest

import ropex
from ropex.roads import generate_grid, write_network
from ropex.roads.formats.reading import LINK_LIMIT

NET = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 3
<FIRST THRU NODE> 1
<NUMBER OF LINKS> 3
<END OF METADATA>

~ from to capacity length time b power speed toll type ;
\t1\t2\t1500000\t1\t4.5\t0.15\t4\t0\t0\t1\t;
\t1\t3\t20\t1\t1\t0.15\t4\t0\t0\t1\t;
\t3\t2\t20\t1\t0\t0\t0\t0\t0\t1\t;
"""
TRIPS = """<NUMBER OF ZONES> 2
<TOTAL OD FLOW> 107.5
<END OF METADATA>

Origin 2

Origin 1
  1 : 7.0;
  2 : 100.5;
"""
LINKS = "From,To,Capacity (veh/h),Length,Free flow time,B,Power,Name\n1,2,1500000,1,4.5,0.15,4,High St\n"
LINKS += "1,3,20,1,1,0.15,4,\n3,2,20,1,0,0,0,=A1\n"
DEMAND = "origin,destination,trips\n1,2,100.5\n2,1,0\n"


def read(folder, net=NET, trips=TRIPS, names=("a_net.tntp", "a_trips.tntp"), encoding="utf-8"):
    for name, text in zip(names, (net, trips), strict=True):
        (folder / name).write_bytes(text.encode(encoding))
    return ropex.network(folder)


def assert_is_the_network(problem):
    network = problem.network
    assert (network.links["to"].tolist(), network.links["capacity"].tolist()) == ([2, 3, 2], [1.5e6, 20, 20])
    assert (network.links["free_flow_time"].tolist(), network.links["b"].tolist()) == ([4.5, 1, 0], [0.15, 0.15, 0])
    assert (network.origins.tolist(), network.destinations.tolist(), network.trips.tolist()) == ([1], [2], [100.5])
    assert problem.warnings == []


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: text.replace("\t", "   "),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: "\ufeff" + text.rstrip(),
        lambda text: text.replace("\t;", ";"),
        lambda text: text.replace(";", ""),
        lambda text: text.replace("<FIRST THRU NODE> 1\n", "A survey of 1999: see the notes\n~ note\n<OTHER> x\n"),
        lambda text: text.replace("1500000", "1.5e+006").replace("100.5", "1.005E+002"),
        lambda text: text.replace("\t;", "\t; ~ note").replace("\n  1 :", " 1:"),
        str.lower,
    ],
)
def test_tntp_as_it_is_found(change, tmp_path):
    assert_is_the_network(read(tmp_path, change(NET), change(TRIPS)))


@pytest.mark.parametrize("names", [("A_Net.TNTP", "A_Trips.TNTP"), ("a_net.txt", "a_trips.tntp.txt")])
def test_other_file_names(names, tmp_path):
    assert_is_the_network(read(tmp_path, names=names, encoding="utf-16"))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: "Export of 2026\n\n" + text.replace(",", ";").replace(".", ",").replace("\n", ";\r\n") + ";;\r\n",
        lambda text: "\ufeff" + text.replace(",", "\t").upper(),
    ],
)
@pytest.mark.parametrize("demand", [DEMAND, "zone,1,2\n1,,100.5\n2,0,\n"])
def test_csv_tables(change, demand, tmp_path):
    assert_is_the_network(read(tmp_path, change(LINKS), change(demand), ("links.csv", "Demand.CSV")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("LINKS> 3", "LINKS> 999999999999", "<NUMBER OF LINKS> says 999999999999, and the file has 3"),
        ("NODES> 3", "NODES> 1e18", "<NUMBER OF NODES> says"),
        ("ZONES> 2", "ZONES> 5", "<NUMBER OF ZONES> says 5"),
        ("107.5", "200", "<TOTAL OD FLOW> says 200, and the file has 107.5"),
        ("2 : 100.5;", "2 : 100; 2 : 0.5;", "line 9: the pair 1 -> 2 comes again"),
    ],
)
def test_a_header_that_disagrees_gives_a_warning(old, new, message, tmp_path):
    (warning,) = read(tmp_path, NET.replace(old, new), TRIPS.replace(old, new)).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t0\t0\t0\t0\t0\t1\t;\n", "\t0\t0\t0", r"a_net\.tntp, line 10: is cut off"),
        ("\t4.5", "\t-4.5", r"a_net\.tntp, line 8: free_flow_time must be finite and >= 0, got -4\.5"),
        ("\t4.5", "\t4,5", r"line 8: free_flow_time must be a number, got '4,5'"),
        ("\t1500000", "\t0", r"line 8: capacity must be > 0"),
        ("\t1\t3\t", "\t1.5\t3\t", r"line 9: a node must be a whole number"),
        ("2 : 100.5;\n", "2 :", r"a_trips\.tntp, line 9: is cut off"),
        ("2 : 100.5;\n", "2 : 10", r"a_trips\.tntp, line 9: is cut off"),
        ("100.5", "-1", r"a_trips\.tntp, line 9: trips must be finite and >= 0"),
        ("2 : 100.5", "9 : 100.5", r"a_trips\.tntp, line 9: node 9 is unknown"),
        ("Origin 2\n", "Origin 2\n1 : 3;", "O-D pair 2 -> 1: has 3 trips, and there is no route"),
    ],
)
def test_errors_name_the_file_and_line_or_the_pair(old, new, message, tmp_path):
    with pytest.raises(ropex.InputError, match=message):
        read(tmp_path, NET.replace(old, new), TRIPS.replace(old, new))


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (LINKS.replace("4.5", "4,5"), r"links\.csv, line 2: has 9 cells under 8 headings"),
        (LINKS.replace("0,0,0,=A1", "0"), r"links\.csv, line 4: is cut off: it has no b, power"),
        (LINKS.replace("Capacity", "Lanes"), "needs a header row with the columns from, to, capacity"),
    ],
)
def test_csv_errors(links, message, tmp_path):
    with pytest.raises(ropex.InputError, match=message):
        read(tmp_path, links, DEMAND, ("links.csv", "demand.csv"))


def test_a_network_beyond_the_limit_is_refused(tmp_path):
    with pytest.raises(ropex.InputError, match="has 1,000,003 links, and the limit is 1,000,000"):
        read(tmp_path, NET + "x\n" * LINK_LIMIT)


def test_missing_and_doubled_files(tmp_path):
    with pytest.raises(ropex.InputError, match=r"has no file like NAME_net\.tntp"):
        ropex.network(tmp_path)
    (tmp_path / "b_trips.tntp").write_text(TRIPS.replace("100.5", "3"))
    with pytest.raises(ropex.InputError, match=r"trips: .* several such files: a_trips\.tntp, b_trips\.tntp"):
        read(tmp_path)
    assert ropex.network(tmp_path, trips="b_trips.tntp").network.trips.tolist() == [3]


def test_a_written_city_reads_back(tmp_path):
    city = generate_grid(4)
    write_network(city, tmp_path)
    np.testing.assert_equal(vars(ropex.network(tmp_path).network), vars(city))
