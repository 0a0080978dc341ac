"""Reads whole tables of trips, routes and ids.

Data flows one way: `formats` turns a source into raw columns, `columns` gives each a role, `rows` checks them
a batch at a time, and `assembly` puts them together into trips. On the way, the steps in `shapes` bring any
table to a row for each traversal, and `checks` tests the result against what the table says twice.
"""

import os
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from etafast.errors import InputError
from etafast.io.assembly import assemble
from etafast.io.columns.ids import plain_ids
from etafast.io.columns.zones import on_clock
from etafast.io.formats.id_list import listed_ids
from etafast.io.opening import open_rows
from etafast.io.options import HISTORY, RECENT, ROUTES, TRIPS, Needs, ReadOptions
from etafast.table import Clock, TripTable


def read_trips(source: Any, **options: Any) -> TripTable:
    """Reads a table of trips, in any shape. Trips and segments are numbered as they first appear.

    Args:
        source: A path, "-" for standard input, a binary file, or a pandas, Polars or Arrow table. A path may
            hold CSV or TSV (compressed or not), JSON, Parquet, Excel, or SUMO's vehicle routes.
            A folder or a list of paths is read as one table.
            A Dask data frame is gathered here; `count` and `TravelTimeModel.fit` leave it on the workers.
        options: The keywords below. Most tables need none.

    Keyword Args:
        trip_column, segment_column, time_column, length_column, entry_column, sequence_column: The name of
            a column that is not recognised. "" does without an optional one. Several names make one id.
        exit_column, speed_column, date_column, stop_column, trip_time_column: The same, for exit times,
            speeds, dates, the stops of stop visits, and each whole trip's time.
        time_unit, length_unit, speed_unit: Such as "ms", "km" and "mph", where a column's name lacks it.
        running_totals: "time", "length" or "both", for columns that add up along each trip, or "none".
        merge_repeats: Add up a trip's consecutive rows on one segment, as with a row for each GPS fix.
        unmatched_id: The segment id that stands for no road, such as -1. Its rows are left out.
        recurring_ids: True starts a new trip after each pause of an hour or, without entry times,
            whenever an id comes back. False never does. By default, dates and sequence numbers decide.
        utc: Times that name no zone are in UTC.
        encoding: That of a text file which is neither Unicode nor Windows-1252.
        decimal: "." or ",", where the numbers do not show it.
        day_first: Whether 01/02/2024 is 1 February, where no date shows it.
        timezone: Where the trips were driven, such as "America/Toronto". Times with a zone move to it.
        sheet: The sheet of a workbook.
        sumo_network: The path of SUMO's network file, which gives lengths.
        skip_bad_rows: Leave out rows that cannot be read, and warn how many.

    Returns:
        The trips, with times in seconds and lengths in metres, and the table's own ids.

    Raises:
        InputError: With the file, the line and the cause.

    >>> table = read_trips({"Trip ID": ["a", "b", "a"], "edge": ["007", "7", "7"], "tt (min)": [1, 2, 3]})
    >>> table.trip_ids.tolist(), table.segment_ids[table.trips[0]].tolist(), table.trips.times.tolist()
    (['a', 'b'], ['007', '7'], [60.0, 180.0, 120.0])
    """
    return _read(source, ReadOptions.of(options), TRIPS)


def read_history(source: Any, clock: Clock | None = None, **options: Any) -> TripTable:
    """As `read_trips`, for trips to learn from: travel times are required. `clock` is a model's."""
    if isinstance(source, TripTable) and source.trips.times is None:
        raise InputError("the table has no travel times; name their column with `time_column`")
    return _read(source, ReadOptions.of(options), replace(HISTORY, clock=clock))


def read_recent(source: Any, clock: Clock | None = None, **options: Any) -> TripTable:
    """As `read_history`, for the latest rows of a stream: none at all, or parts of trips in any order."""
    return _read(source, ReadOptions.of(options), replace(RECENT, clock=clock))


def read_routes(source: Any, clock: Clock | None = None, **options: Any) -> TripTable:
    """As `read_trips`, for routes to predict: no travel times, and only each trip's first entry time.

    `clock` is that of the model's history, onto which the departures are moved.
    """
    return _read(source, ReadOptions.of(options), replace(ROUTES, clock=clock))


def read_ids(path: str | os.PathLike[str], encoding: str | None = None) -> list[str]:
    """The trip ids in a file that holds one a line."""
    with ExitStack() as stack:
        return plain_ids(listed_ids(path, ReadOptions(encoding=encoding), stack)).to_pylist()


def _read(source: Any, options: ReadOptions, needs: Needs) -> TripTable:
    if isinstance(source, TripTable):
        source = source.whole_routes if needs.departures_only and source.whole_routes else source
        return source if needs.clock is None else on_clock(source, needs.clock)
    with open_rows(source, options, needs) as (layout, batches, diagnostics):
        return assemble(batches, layout, diagnostics)
