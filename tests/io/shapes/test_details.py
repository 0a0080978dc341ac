"""The corners of each shape, as small tables with their right values."""

import re

import numpy as np
import pyarrow as pa
import pytest

from etafast import EtafastWarning, InputError, read_trips
from etafast.io import read_history
from etafast.io.limits import MAX_TRIP_ROWS
from tests.io.samples import outcome, read

DAY = "2024-03-04"
FMM = "id;opath;offset;spdist;cpath;tpath;length;duration\n"
GTFS = "trip_id,arrival_time,departure_time,stop_id,stop_sequence"
# Each table, its traversals as segment:seconds, and what is said of it.
TABLES = {
    "quoted names": (
        "trip,links,times\n1,\"['Main St', 'High St']\",\"[15, 20]\"\n",
        "Main St:15 High St:20",
        "",
    ),
    "decimal commas in lists": (
        "trip;links;times\n1;a b c;1,5 20,25 30\n2;b c;7,5 8\n",
        "a:1.5 b:20.25 c:30 b:7.5 c:8",
        "",
    ),
    "entries and an arrival": (
        f"trip,links,entry_times,arrival\n1,a|b,{DAY}T08:00:00|{DAY}T08:00:15,{DAY}T08:00:40\n"
        f"2,b|c,{DAY}T09:00:00|{DAY}T09:00:20,{DAY}T09:00:50\n",
        "a:15 b:25 b:20 c:30",
        "",
    ),
    "arrows": ("trip,route,times\n1,1->2->3,10->20->5\n2,2->3,11->2\n", "1:10 2:20 3:5 2:11 3:2", ""),
    "hyphens": ("trip,link_ids,times\n1,1-2-3,10-20-5\n2,2-3,11-2\n", "1:10 2:20 3:5 2:11 3:2", ""),
    "tuples": (
        'trip,edges,tt\n1,"[(1, 2, 0), (2, 3, 1)]","[np.float64(4.0), np.float64(5.0)]"\n',
        "1-2-0:4 2-3-1:5",
        "",
    ),
    "seconds since the start": (
        f'trip,edges,times,start\n1,"[1,2]","[0,20,50]",{DAY} 08:00\n',
        "1:20 2:30",
        "",
    ),
    "milliseconds since 1970": (
        "trip,edges,timestamps\n1,a b,1709539200000 1709539220500 1709539250000\n",
        "a:20.5 b:29.5",
        "in UTC",
    ),
    "no trip id": ("edges,times\na b,4 5\nb c d,6 7 8\n", "a:4 b:5 b:6 c:7 d:8", ""),
    "single ids with spaces": ("trip,link_ids,tt\n1,A 1,5\n1,A 2 N,6\n1,B 7,7\n", "A 1:5 A 2 N:6 B 7:7", ""),
    "single ids in brackets": ('trip,edge,tt\n1,"[5, 6]",5\n2,"[6, 7]",6\n', "[5, 6]:5 [6, 7]:6", ""),
    "single ids of many parts": ("trip,edge,tt\n1,a,5\n2,a_1,6\n3,a_1_2,7\n", "a:5 a_1:6 a_1_2:7", ""),
    "nodes that are not the segment's": (
        "trip,road,source,target,tt\n1,x,gps,9,5\n1,y,gps,8,6\n1,z,gps,7,7\n",
        "x:5 y:6 z:7",
        "",
    ),
    "a label for a trip of one row": ("trip,road,route,tt\n1,x,Line 7,5\n", "x:5", ""),
    "a route as a label": ("trip,path,edge,tt\n1,a b,a,5\n1,a b,b,6\n", "a:5 b:6", ""),
    "ways of a simplified edge": ('trip,u,v,osmid,tt\n1,5,6,"[1, 2]",10\n1,6,7,3,20\n', "5-6:10 6-7:20", ""),
    "a row for each node": (
        f"trip,node,timestamp\n1,a,{DAY} 08:00\n1,b,{DAY} 08:01\n1,c,{DAY} 08:03\n",
        "a-b:60 b-c:120",
        "",
    ),
    "exit after midnight": (f"trip,link,date,entry,exit\n1,a,{DAY},23:59:50,00:00:10\n", "a:20", ""),
    "exits alone": (f"trip,link,exit\n1,a,{DAY} 08:00\n1,b,{DAY} 08:01\n", "b:60", "first row of each trip"),
    "arrive and depart": (
        f"trip,link,arrive,depart\n1,a,{DAY} 08:00,{DAY} 08:01\n1,b,{DAY} 08:01,{DAY} 08:03\n",
        "a:60 b:120",
        "",
    ),
    "offsets differ": (
        "trip,link,entry,exit\n1,a,2024-03-10 01:59:50-05:00,2024-03-10 03:00:10-04:00\n",
        "a:20",
        "",
    ),
    "clocks go forward": (
        "trip,link,entry,exit\n1,a,2024-03-10 01:59:50,2024-03-10 03:00:10\n",
        "a:3620",
        "`timezone`",
    ),
    "entries and a total": (
        f"trip,link,entry,trip_time\n1,a,{DAY} 08:00,100\n1,b,{DAY} 08:01,100\n",
        "a:60 b:40",
        "",
    ),
    "standing still": (
        "trip,link,length,kph\n1,a,100,36\n1,b,100,0\n",
        "a:10",
        "line 3: the speed here is 0",
    ),
    "between timepoints": (
        f"{GTFS}\nr,8:00:00,8:00:00,A,1\nr,,,B,5\nr,8:10:00,8:10:00,C,10\n",
        "A-B:300 B-C:300",
        "interpolated",
    ),
    "a loop": (
        f"trip,station,arr,dep\nr,A,,{DAY} 08:00\nr,B,{DAY} 08:10,{DAY} 08:12\nr,A,{DAY} 08:30,\n",
        "A-B:720 B-A:1080",
        "",
    ),
    "fmm, standing": (
        f"{FMM}1;11,11,12;100,100,50;0,150;11,12;11|11,12;200,200,300;20,15\n",
        "11:30 12:5",
        "",
    ),
    "fmm, older spdist": (f"{FMM}1;11,12;100,50;0,150;11,12;11,12;200,300;15\n", "11:10 12:5", ""),
    "fmm, in degrees": (
        f"{FMM}1;11,12;0.001,0.001;0.002;11,12;11,12;0.002,0.003;20\n",
        "11:10 12:10",
        "degrees",
    ),
    "SUMO, in capitals": (
        "VEHICLE_ID;VEHICLE_DEPART;ROUTE_EDGES;ROUTE_EXITTIMES\na;1.00;x;5.00\n",
        "x:4",
        "",
    ),
    "SUMO, still driving": (
        "vehicle_id;vehicle_depart;vehicle_arrival;route_edges;route_exitTimes\na;1.00;;x y z;5.00 -1 -1\n",
        "x:4",
        "had not arrived",
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_values(name):
    content, expected, message = TABLES[name]
    table, said = outcome(read, content, read_history)
    ids = table.segment_ids[table.trips.segments]
    assert (
        " ".join(f"{id_}:{seconds:g}" for id_, seconds in zip(ids, table.trips.times, strict=True))
        == expected
    )
    assert re.search(message or "^$", said), said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            'trip,edges,times\n1,"[1,2,3]","[10,20,5]"\n2,"[2,3]","[1,2,3,4]"\n',
            "line 3: .* 4 items for 2 segments",
        ),
        ('trip,edges,times\n1,"[1,2,3]","[10,,5]"\n', "line 2: .*unreadable"),
        ("trip,edges,times\n1,[1 2 ... 8 9],[1 2 3 4 5]\n", "items that are missing"),
        ('trip,path,times\n1,"[1,2,3]","[10,20]"\n', "`stop_column='path'`"),
        ("trip,edges,costs\n1,a b c,1 2 3\n", "lists in 'costs' are not used"),
        (
            f"trip,link,entry,exit\n1,a,{DAY} 08:00,{DAY} 08:01\n1,b,{DAY} 08:01,{DAY} 08:02\n1,c,{DAY} "
            f"08:02,{DAY} 08:01\n",
            "line 4: .*earlier",
        ),
        ("trip_id,timestamp,lat,lon\n1,1709539200,41.1,-8.6\n", "GPS fixes.*`etafast match`"),
        ("trip,stop_id,travel_time\n1,A,10\n1,B,20\n", "`segment_column`"),
        ("trip,origin,destination,lnk,tt\n1,A,B,x,5\n1,A,B,y,6\n", "segment id .* missing"),
        ("id;cpath;mgeom\n1;11,12;LINESTRING(0 0,1 1)\n", "fmm's output has no travel times"),
        (f"{FMM}1;11,12;100,50;150;11,12,13;11,12;200,300;15\n", "line 2: .*do not agree"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        read(content, read_history)


def test_each_row_of_routes_is_a_trip_though_its_id_recurs():
    table = read(f"trip,edges,departure\n1,a b,{DAY} 08:00\n1,a b,{DAY} 08:30\n1,a b,2024-03-05 08:30\n")
    assert table.trip_ids.tolist() == [f"{DAY}/1/1", f"{DAY}/1/2", "2024-03-05/1"]


def test_a_speed_is_not_taken_for_a_time():
    with pytest.raises(InputError, match="`speed_column`"):
        read("trip,link,length,speed_kmh\n1,a,100,36\n", time_column="speed_kmh")


@pytest.mark.parametrize("times", [["083000", "083005"], [30600, 30605], ["8:30:00", "8:30:05"]])
def test_a_date_completes_a_time_of_day(times):
    table = read_trips(
        {"trip": [1, 1], "edge": [1, 2], "tt": [5, 9], "date": [20240304] * 2, "start_time": times}
    )
    assert table.entry_times.astype("datetime64[s]").astype(str).tolist() == [
        f"{DAY}T08:30:00",
        f"{DAY}T08:30:05",
    ]


def test_a_date_that_is_excels_number_of_days():
    table = read("trip,edge,tt,date,start_time\n1,a,5,45355,08:30\n")
    assert str(table.entry_times.astype("datetime64[s]")[0]) == f"{DAY}T08:30:00"


def test_a_zone_allows_for_the_hour_that_is_skipped_or_repeated():
    entries, exits = (
        ["2024-03-10 01:59:50", "2024-11-03 01:59:50"],
        ["2024-03-10 03:00:10", "2024-11-03 01:00:20"],
    )
    table = read_trips(
        {"trip": [1, 2], "edge": [1, 2], "entry": entries, "exit": exits}, timezone="America/Toronto"
    )
    assert table.trips.times.tolist() == [20, 30]


def test_a_bad_item_takes_only_its_own_trip_away():
    with pytest.warns(EtafastWarning, match="skipped 1 bad row"):
        table = read("trip,edges,times\n1,a b,4 -5\n2,b c d,6 7 8\n", skip_bad_rows=True)
    assert table.trip_ids.tolist() == ["2"] and table.trips.times.tolist() == [6, 7, 8]


def test_a_list_past_the_limit():
    edges = pa.LargeListArray.from_arrays([0, MAX_TRIP_ROWS + 1], np.arange(MAX_TRIP_ROWS + 1))
    with pytest.raises(InputError, match="too long: the limit is 1,000,000 items"):
        read_trips(pa.table({"trip": [1], "edges": edges}))


def test_entry_times_settle_the_order_of_a_service_date():
    rows = [
        f"3/{day}/2024,7,{edge},20,2024-03-0{day}T08:00:{s}"
        for day in (4, 5)
        for edge, s in (("a", 10), ("b", 30))
    ]
    table = read("\n".join(["service_date,trip,edge,tt,entry_time", *rows]))
    assert table.trip_ids.tolist() == ["2024-03-04/7", "2024-03-05/7"]
