"""Columns never shift, and values that no road has are pointed out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ropex

VALUES = {
    "from": 1,
    "to": 2,
    "capacity": 900,
    "length": 3,
    "free_flow_time": 6,
    "b": 0.15,
    "power": 4,
    "speed": 30,
    "toll": 0,
    "type": 1,
}
USUAL = "1 2 900 3 6 0.15 4 30 0 1"
SPELLINGS = {
    "from": ["from", "Init node", "tail_node", "from-node"],
    "to": ["to", "Term node", "head", "To Node ID"],
    "capacity": ["capacity", "Capacity (veh/h, both lanes)", "cap."],
    "length": ["length", "Length [km]", "distance"],
    "free_flow_time": ["free-flow time", "Free Flow Travel Time", "fftt(min)", "FF time", "time"],
    "b": ["B", "BPR alpha"],
    "power": ["power", "BPR-beta"],
    "speed": ["speed", "Speed limit", "free flow speed"],
    "toll": ["toll"],
    "type": ["type", "link type"],
}


def read(folder, heading, *rows):
    (folder / "a_net.tntp").write_text("\n".join(["<END OF METADATA>", heading, *rows, ""]))
    (folder / "a_trips.tntp").write_text("Origin 1\n2 : 100;\n")
    return ropex.network(folder)


def assert_is_unshifted(problem):
    links = {name: column[0] for name, column in problem.network.links.items()}
    assert links == {name: VALUES[name] for name in links}


@given(st.integers(0, 2**32))
def test_any_order_spelling_and_separator_of_headings(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    for separator in (" ", "\t", ", ", "  ", " | "):
        order = rng.permutation(list(VALUES))
        heading = "~" + separator.join(rng.choice(SPELLINGS[name]) for name in order) + rng.choice(["", " ;", "\t;"])
        problem = read(tmp_path_factory.mktemp("net"), heading, " ".join(str(VALUES[name]) for name in order))
        assert_is_unshifted(problem)
        assert problem.warnings == []


@pytest.mark.parametrize(
    "heading",
    [
        "~ from to capacity length zero flow time b power speed toll type",
        "~ from to link capacity length time b power speed toll",
        "~ Init node Term node capacity length time b power speed",
        "~ from to capacity length time b power speed toll type lanes",
        "~ von nach Kapazität Länge Zeit Faktor Exponent Tempo Maut Art",
    ],
)
def test_headings_that_do_not_match_give_the_usual_places_and_a_warning(tmp_path, heading):
    problem = read(tmp_path, heading, USUAL)
    assert_is_unshifted(problem)
    (warning,) = problem.warnings
    assert "cannot be matched one to one with the 10 values" in warning


@pytest.mark.parametrize(
    ("heading", "rows", "message"),
    [
        ("~ from to zero flow time capacity length b power speed toll type", [USUAL], "cannot be matched"),
        ("~ id from to capacity length time b power", ["7 " + USUAL], "cannot be matched"),
        ("~ from to capacity time b power", [USUAL], "cannot be matched"),
        ("~ from to time capacity length time b power speed toll", [USUAL], "cannot be matched"),
        ("~ " + " ".join(VALUES), ["1 2 900 3 6 0.15"], "cannot be matched"),
        ("", [USUAL, USUAL, "1 2 1 900 3 6 0.15 4 30 0 1"], "line 5: has 11 values, and the other links have 10"),
        ("~\t" + "\t".join(VALUES), ["1\t2\t900\t\t6\t0.15\t4\t30\t0\t1\t;"], "line 3: length is blank"),
    ],
)
def test_otherwise_they_are_refused(tmp_path, heading, rows, message):
    with pytest.raises(ropex.InputError, match=message):
        read(tmp_path, heading, *rows)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("~\t" + "\t".join(VALUES), "1\t2\t900\t3\t6\t0.15\t4\t\t0\t1\t;"),
        ("~\t" + "\t".join([*VALUES][:-1]) + "\t\t;", USUAL),
        ("~ A B time capacity length alpha beta", "1 2 6 900 3 0.15 4"),
        (f"~ {' '.join(VALUES)}\n~ The time is in minutes, length in miles, and capacity is that of an hour", USUAL),
    ],
)
def test_blank_cells_and_remarks_shift_nothing(tmp_path, heading, row):
    problem = read(tmp_path, heading, row)
    assert_is_unshifted(problem)
    assert problem.warnings == []


def table(folder, heading, *rows, **options):
    (folder / "links.csv").write_text("\n".join([heading, *rows, ""]))
    (folder / "demand.csv").write_text("origin,destination,trips\n1,2,100\n")
    return ropex.network(folder, **options)


def test_a_table_needs_a_column_for_each_heading(tmp_path):
    heading = "from,to,length, km,capacity,free_flow_time,b,power,type"
    with pytest.raises(ropex.InputError, match=r"links\.csv, line 1: has 9 headings, and no row has more than 8 cells"):
        table(tmp_path, heading, "1,2,3,900,6,0.15,4,1")
    (warning,) = table(tmp_path, heading.replace(" km,", ""), "1,2,3,900,6,0.15,4,1", "2,1,3,900,6,0.15,4").warnings
    assert "line 3: cells are missing" in warning


TIMED = "from,to,capacity,b,power,length,free_speed,free_flow_time"


@pytest.mark.parametrize(
    ("heading", "rows", "options", "warning"),
    [
        (TIMED, ["0.15,30,3,30,6"], {}, "line 2: the BPR function's power is 30"),
        (TIMED, ["0.15,30,3,30,6"], {"n_a": 4}, None),
        (TIMED, ["0,30,3,30,6"], {}, None),
        (TIMED, ["4,0.15,3,30,6"], {}, "power is 0.15"),
        (TIMED, ["900,4,3,30,6"], {}, "b is 900"),
        (TIMED, ["1,4,3,30,360"], {}, "free_flow_time is 360, but length and free_speed give 9.656 minutes"),
        (TIMED, ["1,4,0.3,30,0.01"], {}, "free_flow_time is 0.01"),
        (TIMED + " (s)", ["1,4,3,30,360"], {}, None),
        (TIMED, ["1,4,3000,30,6"], {}, None),
        (TIMED, ["1,4,3000,30,6"], {"length_unit": "km", "speed_unit": "kph"}, "give 6000 minutes"),
        (TIMED, ["1,4,3,30,6", "1,4,3,30,60", "1,4,3,30,6", "1,4,3,fast,6"], {}, "line 3: free_flow_time is 60"),
        (
            TIMED,
            ["1,4,3,3000,"],
            {"length_unit": "km", "speed_unit": "kph"},
            "free_speed is 3000, which no road allows",
        ),
    ],
)
def test_values_that_no_road_has(tmp_path, heading, rows, options, warning):
    warnings = table(tmp_path, heading, *(f"1,2,900,{row}" for row in rows), **options).warnings
    assert [warning in text for text in warnings if "is worked out" not in text] == [True] * bool(warning)


def test_a_length_that_is_blank_or_infinite(tmp_path):
    (warning,) = table(tmp_path, TIMED, "1,2,900,1,4,3,30,6", "1,2,900,1,4,,30,6").warnings
    assert "line 3: length is blank, and is taken as 0" in warning
    with pytest.raises(ropex.InputError, match="line 2: length must be finite"):
        table(tmp_path, TIMED, "1,2,900,1,4,inf,30,6")


def test_columns_in_the_wrong_places_show_in_their_values(tmp_path):
    warnings = " ".join(read(tmp_path, "", "1 2 900 3 1 60 0.15 4 30 0").warnings)
    assert "power is 0.15" in warnings and "the time is 1, but length and speed give" in warnings
