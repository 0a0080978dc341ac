"""Random trips, and a writer for each shape of table.

A writer takes trips and a random generator, with which it picks among usual column names. It returns the
table's columns, and the trips that reading it must give.
"""

import csv
import json
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tests.io.samples import seconds

NODES = 30


@dataclass(frozen=True)
class Trip:
    id: str
    departure: datetime | None
    segments: list[str]
    times: list[float]
    lengths: list[float]

    @property
    def clocks(self):
        """Each entry time, and then the arrival."""
        return [self.departure + timedelta(seconds=s) for s in accumulate(self.times, initial=0)]

    @property
    def nodes(self):
        return [self.segments[0].split("-")[0], *(segment.split("-")[1] for segment in self.segments)]


def random_trips(rng, count=12, speed=10, spacing=300):
    """Trips over three days, of which one passes midnight. A segment is named by its two nodes.

    `speed` is the usual one in metres a second, and `spacing` the usual length of a segment.
    """
    metres = np.ceil(spacing * rng.lognormal(0, 0.6, (NODES, NODES)))
    trips = []
    for k in range(count):
        nodes = np.cumsum([rng.integers(NODES), *rng.integers(1, 4, rng.integers(2, 12))]) % NODES
        lengths = metres[nodes[:-1], nodes[1:]]
        times = np.ceil(lengths / speed * rng.lognormal(0, 0.3, len(lengths)))
        clock = 86399 if k == 1 else int(rng.integers(6 * 3600, 20 * 3600))
        departure = datetime(2024, 3, 14) + timedelta(days=3 * k // count, seconds=clock)
        segments = [f"{tail + 100}-{head + 100}" for tail, head in pairwise(nodes)]
        trips.append(Trip(f"t{k}", departure, segments, times.tolist(), lengths.tolist()))
    return trips


def rows_of(trips, values):
    return [value for trip in trips for value in values(trip)]


def one_of(rng, names):
    return str(rng.choice(names.split()))


def tidy(trips, rng=None):
    columns = {
        "trip_id": rows_of(trips, lambda trip: [trip.id] * len(trip.times)),
        "segment_id": rows_of(trips, lambda trip: trip.segments),
        "travel_time": rows_of(trips, lambda trip: trip.times),
        "length": rows_of(trips, lambda trip: trip.lengths),
        "entry_time": rows_of(trips, lambda trip: trip.clocks[:-1]),
    }
    return columns, trips


def without(columns, *names):
    return {name: values for name, values in columns.items() if name not in names}


def entries_and_exits(trips, rng):
    columns = tidy(trips)[0]
    pairs = "entry_time,exit_time t_in,t_out start,end from_time,to_time EnterTS,LeaveTS einfahrt,ausfahrt"
    entry, exit = one_of(rng, pairs).split(",")
    clocks = {exit: rows_of(trips, lambda trip: trip.clocks[1:]), entry: columns["entry_time"]}
    return without(columns, "travel_time", "entry_time") | clocks, trips


def entries_alone(trips, rng):
    columns = tidy(trips)[0]
    columns[one_of(rng, "timestamp entered_at time gps_time seen")] = columns.pop("entry_time")
    cut = [replace(t, segments=t.segments[:-1], times=t.times[:-1], lengths=t.lengths[:-1]) for t in trips]
    return without(columns, "travel_time"), cut


def speeds(trips, rng):
    columns = tidy(trips)[0]
    name = one_of(rng, "speed_kmh avg_speed_mph velocity_m_s")
    factor = {"h": 3.6, "s": 1}[name[-1]] / (1.609344 if "mph" in name else 1)
    columns[name] = (factor * np.divide(columns["length"], columns.pop("travel_time"))).tolist()
    return columns, trips


def node_pairs(trips, rng):
    columns = tidy(trips)[0]
    ends = np.array([segment.split("-") for segment in columns.pop("segment_id")], int).T.tolist()
    names = one_of(rng, "u,v from_node,to_node source,target start_node_id,end_node_id").split(",")
    columns |= dict(zip(names, ends, strict=True))
    if rng.random() < 0.5:
        return columns, trips
    columns |= {"key": [0] * len(ends[0]), "osmid": [tail // 4 for tail in ends[0]]}
    return columns, [replace(trip, segments=[f"{pair}-0" for pair in trip.segments]) for trip in trips]


def departure_on_the_first_row(trips, rng):
    written, trips = with_daily_ids(trips) if rng.random() < 0.5 else (trips, trips)
    columns = without(tidy(written)[0], "entry_time")
    starts = rows_of(trips, lambda trip: [trip.departure] + [None] * (len(trip.times) - 1))
    return columns | {one_of(rng, "start entry_time departure"): starts}, trips


def lists(trips, rng):
    columns = {
        one_of(rng, "trip_id id traj_id"): [trip.id for trip in trips],
        one_of(rng, "segment_ids edges path route link_list"): [trip.segments for trip in trips],
        one_of(rng, "lengths distances length_m"): [trip.lengths for trip in trips],
    }
    if rng.random() < 0.5:
        return columns | {one_of(rng, "timestamps times"): [trip.clocks for trip in trips]}, trips
    columns[one_of(rng, "travel_times durations times tt")] = [trip.times for trip in trips]
    return columns | {
        one_of(rng, "start_time departure timestamp"): [trip.departure for trip in trips]
    }, trips


def lists_of_nodes(trips, rng):
    columns = lists(trips, rng)[0]
    del columns[list(columns)[1]]
    if rng.random() < 0.5:
        return columns | {one_of(rng, "nodes node_ids stops"): [trip.nodes for trip in trips]}, trips
    return columns | {
        "u": [trip.nodes[:-1] for trip in trips],
        "v": [trip.nodes[1:] for trip in trips],
    }, trips


def lists_as_text(trips, rng):
    columns, trips = lists(trips, rng)
    left, separator, right = [
        ("[", ", ", "]"),
        ("[", " ", "]"),
        ("{", ",", "}"),
        *(("", s, "") for s in " ,|;"),
    ][rng.integers(7)]

    def spelled(items):
        return (
            left + separator.join(i.isoformat() if isinstance(i, datetime) else str(i) for i in items) + right
        )

    return {name: [*map(spelled, v)] if isinstance(v[0], list) else v for name, v in columns.items()}, trips


def stop_visits(trips, rng):
    """TIDES' columns. The vehicle stands at each stop for a second."""
    early = timedelta(seconds=1)
    columns = {
        "service_date": rows_of(trips, lambda trip: [trip.departure.date()] * len(trip.nodes)),
        "trip_id_performed": rows_of(trips, lambda trip: [trip.id] * len(trip.nodes)),
        "trip_stop_sequence": rows_of(trips, lambda trip: range(1, len(trip.nodes) + 1)),
        "stop_id": rows_of(trips, lambda trip: trip.nodes),
        "actual_arrival_time": rows_of(trips, lambda t: [*(c - early for c in t.clocks[:-1]), t.clocks[-1]]),
        "actual_departure_time": rows_of(trips, lambda trip: [*trip.clocks[:-1], None]),
        "distance": rows_of(trips, lambda trip: [None, *trip.lengths]),
    }
    return columns, trips


def fmm(trips, rng):
    """A fix at the start, one halfway along each later edge but the last, and one at the end."""
    rows = []
    for trip in trips:
        edges, count = [segment.replace("-", "") for segment in trip.segments], len(trip.segments)
        fixes = [(0, 0.0), *((k, 0.5) for k in range(1, count - 1)), (count - 1, 1.0)]
        driven = [sum(trip.lengths[:k]) + share * trip.lengths[k] for k, share in fixes]
        fields = {
            "opath": [edges[k] for k, _ in fixes],
            "offset": [share * trip.lengths[k] for k, share in fixes],
            "spdist": np.diff(driven),
            "cpath": edges,
            "length": [trip.lengths[k] for k, _ in fixes],
            "duration": np.diff(driven) / (sum(trip.lengths) / sum(trip.times)),
        }
        tpath = "|".join(",".join(edges[a[0] : b[0] + 1]) for a, b in pairwise(fixes))
        rows.append(
            {"id": trip.id, "tpath": tpath} | {name: ",".join(map(str, v)) for name, v in fields.items()}
        )
    steady = [
        Trip(
            t.id,
            None,
            [s.replace("-", "") for s in t.segments],
            np.multiply(t.lengths, sum(t.times) / sum(t.lengths)),
            t.lengths,
        )
        for t in trips
    ]
    return {name: [row[name] for row in rows] for name in rows[0]}, steady


def sumo_csv(trips, rng):
    trips = [replace(trip, departure=trip.departure.replace(1970, 1, 1), lengths=None) for trip in trips]
    columns = {
        "vehicle_arrival": [seconds(trip.clocks[-1]) for trip in trips],
        "vehicle_depart": [seconds(trip.departure) for trip in trips],
        "vehicle_id": [trip.id for trip in trips],
        "route_edges": [" ".join(trip.segments) for trip in trips],
        "route_exitTimes": [" ".join(f"{seconds(c):.2f}" for c in trip.clocks[1:]) for trip in trips],
    }
    return columns, trips


def with_daily_ids(trips):
    """The trips numbered anew on each day, and the same with the labels that tell them apart."""
    days = [trip.departure.date() for trip in trips]
    ids = [str(days[:k].count(day)) for k, day in enumerate(days)]
    labels = [f"{day}/{id_}" if ids.count(id_) > 1 else id_ for day, id_ in zip(days, ids, strict=True)]
    return (
        [replace(trip, id=id_) for trip, id_ in zip(trips, names, strict=True)] for names in (ids, labels)
    )


def daily_ids(trips, rng):
    written, labelled = with_daily_ids(trips)
    return tidy(written)[0], labelled


def daily_ids_and_times_of_day(trips, rng):
    written, labelled = with_daily_ids(trips)
    columns = tidy(written)[0]
    columns["entry_time"] = [f"{clock:%H:%M:%S}" for clock in columns["entry_time"]]
    columns["service_date"] = rows_of(trips, lambda trip: [f"{trip.departure:%Y%m%d}"] * len(trip.times))
    return columns, labelled


def daily_stop_visits(trips, rng):
    written, labelled = with_daily_ids(trips)
    return stop_visits(written, rng)[0], labelled


WRITERS = [
    *(tidy, entries_and_exits, entries_alone, speeds, node_pairs, departure_on_the_first_row),
    *(
        lists,
        lists_as_text,
        lists_of_nodes,
        stop_visits,
        fmm,
        sumo_csv,
        daily_ids,
        daily_ids_and_times_of_day,
        daily_stop_visits,
    ),
]
FORMATS = ["csv", "jsonl", "parquet", "pandas", "polars"]


def saved(columns, kind, folder):
    """The columns as a source in one of the FORMATS."""
    table, path = pa.table(columns), folder / f"trips.{kind}"
    if kind == "pandas":
        return table.to_pandas()
    if kind == "polars":
        import polars as pl

        return pl.from_arrow(table)
    records = json.loads(json.dumps(table.to_pylist(), default=str))
    if kind == "parquet":
        pq.write_table(table, path)
    elif kind == "jsonl":
        path.write_text("".join(f"{json.dumps(record)}\n" for record in records))
    else:
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([list(columns), *(record.values() for record in records)])
    return path


def assert_trips(table, trips):
    """The table holds these trips, in any order."""
    assert sorted(table.trip_ids) == sorted(trip.id for trip in trips)
    numbers = {label: k for k, label in enumerate(table.trip_ids)}
    for trip in trips:
        rows = slice(*table.trips.offsets[numbers[trip.id] :][:2])
        assert table.segment_ids[table.trips.segments[rows]].tolist() == trip.segments
        assert np.allclose(table.trips.times[rows], trip.times, rtol=0, atol=1e-5)
        assert (
            table.lengths is None if trip.lengths is None else np.allclose(table.lengths[rows], trip.lengths)
        )
        if trip.departure is not None:
            assert np.allclose(table.entry_times[rows], [*map(seconds, trip.clocks[:-1])], rtol=0, atol=1e-3)
