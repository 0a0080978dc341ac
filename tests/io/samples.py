"""One small table of trips, and ways to write it and to compare what is read."""

import ast
import csv
import io
import re
import warnings
from datetime import datetime

import numpy as np

from etafast import EtafastWarning, InputError, read_trips
from etafast.trips import traversals_of

HEADER = ["trip_id", "segment_id", "travel_time", "length", "entry_time"]
ROWS = [
    ["t1", "007", 8.5, 120.25, datetime(2024, 3, 15, 23, 59, 50)],
    ["t1", "7", 64.0, 1250.5, datetime(2024, 3, 15, 23, 59, 58)],
    ["t1", "Côte-à", 12.25, 80.0, datetime(2024, 3, 16, 0, 1, 2)],
    ["2", "NA", 30.0, 400.0, datetime(2024, 4, 2, 13, 0, 0)],
    ["2", "7", 1200.5, 1250.5, datetime(2024, 4, 2, 13, 0, 30)],
    ["-3", "-12", 0.0, 5.0, datetime(2024, 4, 3, 7, 5, 0)],
]
EPOCH = datetime(1970, 1, 1)


def text(rows=ROWS, header=HEADER, **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows([header, *rows])
    return out.getvalue()


def changed(column, change, rows=ROWS):
    k = HEADER.index(column)
    return [[*row[:k], change(row[k]), *row[k + 1 :]] for row in rows]


def read(content, reader=read_trips, **options):
    return reader(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def routes(table):
    return {trip: table.segment_ids[table.trips[k]].tolist() for k, trip in enumerate(table.trip_ids)}


def seconds(moment):
    return (moment - EPOCH).total_seconds()


def assert_clean(table):
    assert routes(table) == {"t1": ["007", "7", "Côte-à"], "2": ["NA", "7"], "-3": ["-12"]}
    rows = traversals_of(table.trips, np.array([table.trip_ids.tolist().index(t) for t in ("t1", "2", "-3")]))
    np.testing.assert_allclose(table.trips.times[rows], [row[2] for row in ROWS], rtol=1e-12)
    np.testing.assert_allclose(table.lengths[rows], [row[3] for row in ROWS], rtol=1e-12)
    np.testing.assert_allclose(table.entry_times[rows], [seconds(row[4]) for row in ROWS], rtol=0, atol=1e-3)


def outcome(function, *args, **options):
    """The function's result, or None if it refuses its input, and all that it said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EtafastWarning)
        try:
            result, refusal = function(*args, **options), []
        except InputError as error:
            result, refusal = None, [str(error)]
    return result, "\n".join([str(warning.message) for warning in caught] + refusal)


def advice_in(message):
    """The first keyword to which a message gives a value, as options."""
    found = re.search(r"`(\w+)=([^`]+)`", message)
    return {found[1]: ast.literal_eval(found[2])} if found else {}
