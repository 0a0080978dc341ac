"""`etafast match`: a trips table from GPS traces and a map."""

import argparse
import os
import tempfile
from collections.abc import Iterator
from itertools import chain

import pyarrow as pa

from etafast.cli.map_options import add_map_options, add_table_options, announce, progress, table_options
from etafast.cli.options import check_output
from etafast.io import write_table
from etafast.maps.matching.pipeline import MAX_PAUSE, open_matching

EXAMPLE = "etafast match traces.csv --osm city.osm.pbf --timezone Europe/Lisbon --out trips.csv"

_COLUMNS = {
    "trip": "trip or vehicle ids; '' takes each file as one log",
    "vehicle": "vehicle ids, where vehicles share trip ids",
    "timestamp": "times",
    "date": "dates, where the times have none",
    "lat": "latitudes",
    "lon": "longitudes",
    "polyline": "polylines",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "traces",
        metavar="TRACES",
        nargs="+",
        help="tables of fixes or of polylines, GPX files, a folder, or - for standard input",
    )
    add_map_options(parser)
    parser.add_argument("--out", metavar="FILE", help="write CSV or Parquet here, not to standard output")
    parser.add_argument(
        "--gps-error",
        type=float,
        metavar="METRES",
        help="the standard deviation of a fix's position (default: 5, or more if the fixes show it)",
    )
    parser.add_argument(
        "--max-pause",
        type=float,
        default=MAX_PAUSE,
        metavar="SECONDS",
        help=f"a longer stop or gap ends a trip (default {MAX_PAUSE:g})",
    )
    parser.add_argument(
        "--interval",
        type=float,
        metavar="SECONDS",
        help="between the fixes of a polyline that has one timestamp",
    )
    add_table_options(parser, _COLUMNS)


def run(args: argparse.Namespace) -> None:
    check_output(args.out, args.traces, args.osm)
    settings = args.gps_error, args.max_pause, args.interval, table_options(args, _COLUMNS)
    with (
        open_matching(args.traces, args.osm, args.osrm, *settings, announce) as matching,
        progress("matching", "fixes") as advance,
    ):
        announce(f"matching {matching.report.fixes:,} fixes of {matching.report.traces:,} traces")
        batches = matching.batches(advance)
        to_file = args.out not in (None, "-") and (os.path.isfile(args.out) or not os.path.exists(args.out))
        write_table(batches if to_file else _all_or_none(batches), args.out)
    announce(str(matching.report))


def _all_or_none(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Holds the batches on disk until the last has come, since what a pipe was given cannot be taken back."""
    first = next(batches)
    with tempfile.TemporaryFile() as file:
        with pa.ipc.new_stream(file, first.schema) as writer:
            for batch in chain([first], batches):
                writer.write_batch(batch)
        file.seek(0)
        yield from pa.ipc.open_stream(file)
