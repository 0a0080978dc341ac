"""The files in data/ are as SUMO 1.15 wrote them. Their header comments give its options."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from etafast import EtafastWarning, InputError, read_trips
from etafast.io import read_history, read_routes
from etafast.trips import traversals_of
from tests.io.samples import read, routes

DATA = Path(__file__).with_name("data")
NETWORK = DATA / "sumo_grid.net.xml.gz"
ROUTES = (DATA / "sumo_routes.xml").read_text()


def warned(reader, *arguments, **options):
    with pytest.warns(EtafastWarning) as caught:
        return reader(*arguments, **options), " ".join(str(warning.message) for warning in caught)


def traversals(table, trip):
    rows = traversals_of(table.trips, np.flatnonzero(table.trip_ids == trip))
    return list(zip(routes(table)[trip], table.entry_times[rows], table.trips.times[rows], strict=True))


def test_vehicle_routes():
    table, warnings = warned(read_history, DATA / "sumo_routes.xml")
    assert traversals(table, "007") == [("A0B0", 0, 9), ("B0C0", 9, 8), ("C0C1", 17, 10), ("C1C2", 27, 7)]
    assert routes(table)["midway_detour"] == ["A0A1", "A1B1", "B1B2", "B2C2", "C2C1", "C1C0"]
    assert traversals(table, "late_start") == [("A1A2", 4, 11), ("A2B2", 15, 9), ("B2C2", 24, 7)]
    assert routes(table)["late_detour"] == ["A1B1", "B1B0", "B0C0", "C0C1", "C1C2"]
    assert routes(table)["early_end"] == ["C2C1", "C1C0"]
    assert traversals(table, "unfinished") == [("A0B0", 95, 10), ("B0C0", 105, 10)]
    assert {"just_left", "walker"}.isdisjoint(table.trip_ids) and table.lengths is None
    assert "3 vehicles had not arrived" in warnings and "1 persons" in warnings


def test_junction_edges_clock_times_and_lengths():
    content = gzip.compress((DATA / "sumo_internal.xml").read_bytes())
    table, _ = warned(read, content, sumo_network=NETWORK)
    assert traversals(table, "late_start")[:3] == [("A1A2", 4, 11), (":A2_1", 15, 0), ("A2B2", 15, 9)]
    lengths = dict(zip(table.segment_ids[table.trips.segments], table.lengths, strict=True))
    assert (lengths["A0B0"], lengths[":B0_4"]) == (89.6, 14.4)


def test_routes_to_predict_are_whole():
    table, _ = warned(read_routes, DATA / "sumo_untimed.xml")
    assert routes(table)["just_left"] == ["A2A1", "A1A0"]
    assert table.entry_times[table.trips.offsets[table.trip_ids.tolist().index("just_left")]] == 118


def test_routes_without_exit_times():
    with pytest.raises(InputError, match=r"line \d+: .*--vehroute-output.exit-times"):
        read_history(DATA / "sumo_untimed.xml")
    table, warnings = warned(read_trips, DATA / "sumo_untimed.xml")
    assert table.trips.times is None and "no exitTimes" in warnings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("9.00 17.00 27.00 34.00", "9.00 17.00 27.00", "3 exit times for 4 edges"),
        ("9.00 17.00 27.00 34.00", "9.00 7.00 27.00 34.00", "negative"),
        ("9.00 17.00 27.00 34.00", "9.00 nan 27.00 34.00", "'nan' is unreadable"),
        ('id="007"', 'id="007" departEdge="9"', "not a place on its route"),
        ('C0C1 C1C2" exitTimes="9.00', 'C0C1 Z" exitTimes="9.00', "edge 'Z' is not in the network"),
    ],
)
def test_bad_vehicle(old, new, message):
    line = ROUTES[: ROUTES.index("9.00 17.00 27.00")].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: vehicle '007': .*{message}"):
        read(ROUTES.replace(old, new), sumo_network=NETWORK)
    table, warnings = warned(read, ROUTES.replace(old, new), sumo_network=NETWORK, skip_bad_rows=True)
    assert "007" not in table.trip_ids and "skipped 1 bad row" in warnings


def test_wrong_or_cut_files():
    with pytest.raises(InputError, match=r"line \d+: the XML is cut short"):
        read(ROUTES[:-200])
    with pytest.raises(InputError, match=r"holds <net>.*`sumo_network`"):
        read_trips(NETWORK)
    with pytest.raises(InputError, match="not a SUMO <net>"):
        read(ROUTES, sumo_network=DATA / "sumo_routes.xml")


def test_entities_are_never_expanded(tmp_path):
    (tmp_path / "edges").write_text("a b")
    for doctype in (
        '[<!ENTITY e "a b">]',
        f'[<!ENTITY e SYSTEM "{tmp_path}/edges">]',
        f'SYSTEM "{tmp_path}/edges"',
    ):
        with pytest.raises(InputError, match=r"line 1: .*entities are never expanded"):
            read(
                f'<!DOCTYPE routes {doctype}><routes><vehicle id="v"><route edges="&e;"/></vehicle></routes>'
            )


def test_a_teleported_vehicle_is_left_out():
    table, warnings = warned(
        read,
        """<routes>
        <vehicle id="whole" depart="0" arrival="45"><route edges="a :j b" exitTimes="20 22 45"/></vehicle>
        <vehicle id="jumped" depart="5" arrival="80"><route edges="a :j b" exitTimes="40 80 -1"/></vehicle>
        </routes>""",
    )
    assert routes(table) == {"whole": ["a", ":j", "b"]} and table.trips.times.tolist() == [20, 2, 23]
    assert "1 vehicles are left out" in warnings and "teleport" in warnings
