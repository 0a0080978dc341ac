"""Tables in and out."""

from etafast.io.departure import parse_departure
from etafast.io.output import write_csv, write_table
from etafast.io.reader import read_history, read_ids, read_recent, read_routes, read_trips

__all__ = [
    "parse_departure",
    "read_history",
    "read_ids",
    "read_recent",
    "read_routes",
    "read_trips",
    "write_csv",
    "write_table",
]
