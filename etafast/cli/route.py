"""`etafast route`: ETAs and intervals between points on a map."""

import argparse
from typing import Any

import numpy as np
import pyarrow as pa

from etafast.cli.map_options import (
    add_map_options,
    add_table_options,
    announce,
    progress,
    table_options,
)
from etafast.cli.options import check_output
from etafast.errors import InputError
from etafast.io import write_table
from etafast.io.diagnostics import shown, warn
from etafast.live_model import LiveModel
from etafast.maps.routing.etas import COLUMNS, route
from etafast.maps.routing.offers import MAX_DISTANCE
from etafast.travel_time_model import load

EXAMPLE = "etafast route city.model journeys.csv --osm city.osm.pbf"

_COLUMNS = {
    "trip": "trip ids",
    "from_lat": "the origins' latitudes",
    "from_lon": "the origins' longitudes",
    "to_lat": "the destinations' latitudes",
    "to_lon": "the destinations' longitudes",
    "departure": "departures; '' reads none",
    "date": "dates, where the departures have none",
}
_SHARED_WITH_RECENT = ("timezone", "day_first", "utc", "skip_bad_rows")
_MOST_REASONS = 20  # on standard error


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file that `etafast fit` wrote from matched trips")
    parser.add_argument(
        "journeys",
        metavar="JOURNEYS",
        nargs="+",
        help="a table of trip_id, from_lat, from_lon, to_lat, to_lon and departure",
    )
    add_map_options(parser)
    parser.add_argument(
        "--recent",
        metavar="TRIPS",
        nargs="+",
        help="matched trips; a journey uses what had ended by its departure",
    )
    parser.add_argument(
        "--level",
        type=float,
        default=0.95,
        help="the chance that a trip falls in its interval (default 0.95)",
    )
    parser.add_argument(
        "--max-distance",
        type=float,
        default=MAX_DISTANCE,
        metavar="METRES",
        help=f"a point further from any road gets no ETA (default {MAX_DISTANCE:g})",
    )
    parser.add_argument(
        "--no-detours",
        dest="detours",
        action="store_false",
        help="time the quickest path itself, as if every driver took it",
    )
    parser.add_argument("--reasons", action="store_true", help="add a column that says why a row has no ETA")
    parser.add_argument("--out", metavar="FILE", help="write CSV or Parquet here, not to standard output")
    add_table_options(parser, _COLUMNS)


def run(args: argparse.Namespace) -> None:
    check_output(args.out, args.model, args.journeys, args.osm, args.recent)
    if "-" in args.journeys and "-" in (args.recent or ()):
        raise InputError("JOURNEYS and --recent cannot both be standard input")
    model, options = load(args.model), table_options(args, _COLUMNS)
    settings = {name: getattr(args, name) for name in ("level", "max_distance", "detours")}
    reading = {name: value for name, value in options.items() if name in _SHARED_WITH_RECENT}
    live = None if args.recent is None else LiveModel(model).observe(args.recent, **reading)
    with progress("routing", "journeys") as advance:
        routed = route(
            model,
            args.journeys,
            args.osm,
            args.osrm,
            live=live,
            announce=announce,
            advance=advance,
            **settings,
            **options,
        )
    failed = np.flatnonzero(routed.reasons != "")
    for row in failed[:_MOST_REASONS]:
        warn(f"trip {shown(routed.ids[row])} has no ETA: {routed.reasons[row]}")
    if len(failed) > _MOST_REASONS:
        warn(f"{len(failed) - _MOST_REASONS:,} more trips have no ETA; --reasons gives the reason for each")
    columns: dict[str, Any] = {"trip_id": pa.array(routed.ids, pa.string())}
    columns |= {
        name: pa.array(values.round(3), from_pandas=True)
        for name, values in zip(COLUMNS, routed.figures, strict=True)
    }
    columns["unseen_segments"] = columns["unseen_segments"].cast(pa.int64())
    if args.reasons:
        columns["reason"] = pa.array(routed.reasons, pa.string())
    write_table(columns, args.out)
