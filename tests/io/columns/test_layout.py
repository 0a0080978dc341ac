import pickle
from contextlib import ExitStack

import numpy as np
import pytest

from etafast import EtafastWarning, InputError, read_trips
from etafast.io import read_history, read_routes
from etafast.io.columns.choose_layout import choose_layout
from etafast.io.formats.detection import open_source
from etafast.io.options import TRIPS, ReadOptions
from tests.io.samples import HEADER, ROWS, assert_clean, changed, read, routes, seconds, text


@pytest.mark.parametrize(
    "header",
    [
        "Trip ID,linkId,Travel Time (s),Length (m),Entry Time",
        "TRIP,edge,tt,len,time",
        "journey-id,LINK_ID,duration_sec,distance [metres],timestamp",
        "tripId,Road Segment,time,segment_length_m,enteredAt",
        "trip.no,edge id,link travel time in seconds,dist,datetime",
        "trip,seg,Time (s),length,date",
    ],
)
def test_usual_names(header):
    assert_clean(read(text(header=header.split(","))))


@pytest.mark.parametrize(
    ("column", "name", "scale"),
    [
        ("travel_time", "Travel Time (min)", 60),
        ("travel_time", "travel_time_ms", 1e-3),
        ("travel_time", "durationHours", 3600),
        ("travel_time", "time [minutes]", 60),
        ("length", "Length (km)", 1000),
        ("length", "distance_mi", 1609.344),
        ("length", "length in feet", 0.3048),
    ],
)
def test_units(column, name, scale):
    header = [name if cell == column else cell for cell in HEADER]
    assert_clean(read(text(changed(column, lambda value: value / scale), header)))


def test_named_columns_keep_their_units():
    content = text(changed("travel_time", lambda value: value / 60), ["a", "b", "Fahrzeit (min)", "d", "e"])
    names = {"trip": "A", "segment": "b", "time": "Fahrzeit (min)", "length": "d", "entry": "e"}
    assert_clean(read("Title\n" + content, **{f"{role}_column": name for role, name in names.items()}))


def test_unknown_unit():
    content = text(header=[*HEADER[:3], "length (rods)", HEADER[4]])
    with pytest.raises(InputError, match=r"unit '\(rods\)'.*`length_column`"):
        read(content)
    assert_clean(read(content, length_column="length (rods)"))


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("trip,where,tt", {}, "line 1: the segment id .* missing.*'trip', 'where', 'tt'.*`segment_column`"),
        ("a,b,c", {}, "'a', 'b', 'c'.*`trip_column`"),
        ("trip,edge,speed", {}, "travel time .* missing.*`time_column`"),
        ("trip,link_id,segment_id", {}, "'link_id' and 'segment_id' both fit.*`segment_column`"),
        ("trip,edge,edge", {}, "both fit.*rename"),
        ("trip,edge,tt", {"length_column": "far"}, "no column 'far', which `length_column` names"),
        ("trip,edge,tt", {"trip_column": "tt", "time_column": "tt"}, "the same column"),
        ("trip,edge,tt", {"timezone": "Mars/Olympus"}, "not a time zone"),
        ("trip,edge,tt", {"encoding": "hex"}, "not a text encoding"),
        ("trip,edge,tt", {"sumo_network": "net.xml"}, "goes with SUMO"),
    ],
)
def test_column_messages(header, options, message):
    with pytest.raises(InputError, match=message):
        read(header + "\n1,2,3\n", read_history, **options)


def test_misspelled_option():
    with pytest.raises(TypeError, match="trip_column"):
        read(text(), trip_col="a")


def test_time_alone_is_told_by_its_values():
    dated = read("trip,edge,time\n1,a,2024-01-01 08:00\n")
    assert dated.trips.times is None and dated.entry_times is not None
    assert read("trip,edge,time\n1,a,5\n1,b,9\n").trips.times.tolist() == [5, 9]
    with pytest.warns(EtafastWarning, match="each entry to the next|have no date"):
        clock = read("trip,edge,time\n" + "".join(f"1,{k},{10 * k}\n" for k in range(20)), read_history)
    assert clock.trips.times.tolist() == [10] * 19


def test_weak_names():
    with pytest.warns(EtafastWarning, match="same 'vehicle_id' are taken as one trip"):
        assert routes(read("vehicle_id,edge,pos\n1,b,5.5\n1,a,2.5\n")) == {"1": ["b", "a"]}
    assert routes(read("trip,edge,position\n1,b,2\n1,a,1\n")) == {"1": ["a", "b"]}


def test_empty_optional_column():
    with pytest.warns(EtafastWarning, match="'length' is not read"):
        assert read(text(changed("length", lambda _: ""))).lengths is None


@pytest.mark.parametrize("later", ["", "soon", "0", "01/13/2024 00:00"])
def test_routes_read_only_the_departure(later, small_blocks):
    rows = [[*row[:2], "?", row[3], later] for row in ROWS]
    for k in (0, 3, 5):
        rows[k][4] = f"{ROWS[k][4]:%d/%m/%Y %H:%M:%S}"
    table = read(text(rows, [*HEADER[:4], "time"]), read_routes)
    assert table.trips.times is None
    expected = [seconds(row[4]) if k in (0, 3, 5) else np.nan for k, row in enumerate(ROWS)]
    np.testing.assert_array_equal(table.entry_times, expected)


def test_route_departs_at_its_lowest_sequence_number():
    table = read("trip,edge,seq,entry_time\n1,b,2,\n1,a,1,1970-01-02\n", read_routes, time_column="tt")
    np.testing.assert_array_equal(table.entry_times, [86400, np.nan])


def test_route_with_no_departure():
    content = "trip,edge,entry_time\n1,a,2024-01-01\n2,b,\n2,c,2024-01-01\n"
    with pytest.raises(InputError, match="line 3: the entry time is missing"):
        read(content, read_routes)
    with pytest.warns(EtafastWarning, match="skipped 2 bad rows"):
        assert routes(read(content, read_routes, skip_bad_rows=True)) == {"1": ["a"]}


def test_table_passes_through():
    table = read("trip,edge\n1,a\n")
    assert read_trips(table) is table
    with pytest.raises(InputError, match="no travel times"):
        read_history(table)


def test_layout_pickles():
    with ExitStack() as stack:
        source = open_source({"trip": [1], "edge": [2], "tt_min": [3]}, ReadOptions(), TRIPS, stack)
        layout = choose_layout(source, ReadOptions(), TRIPS)
    assert pickle.loads(pickle.dumps(layout)) == layout


def test_quebec(shared_file):
    table = read_history(shared_file("data/quebec_trips.csv.gz"))
    assert (len(table), len(table.trips.segments), len(table.segment_ids)) == (5000, 371705, 31289)
    assert table.entry_times[0] % 86400 == 7 * 3600 + 32 * 60 + 41


def test_a_routers_columns_are_carried_and_never_taken_for_the_travel_time():
    content = "trip,edge,router_time,road_class\n1,a,4.5,primary\n2,b,,\n1,c,7,service\n"
    table = read(content)
    assert table.trips.times is None
    np.testing.assert_array_equal(table.router_times, [4.5, 7, np.nan])
    assert (table.road_classes.tolist(), table.road_class_names.tolist()) == (
        [0, 1, -1],
        ["primary", "service"],
    )
    with pytest.raises(InputError, match=r"travel time .* missing"):
        read(content, read_history)
