"""`etafast export`: what a model learned for one time, as a table, for OSRM, or on a map."""

import argparse
import datetime
import sys
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from etafast._atomic import atomic_write
from etafast.cli.options import check_output
from etafast.errors import InputError
from etafast.io import write_table
from etafast.io.diagnostics import warn
from etafast.live_model import LiveModel
from etafast.maps.exports.files import Placed, geojson, osrm_speeds
from etafast.maps.exports.page import page
from etafast.maps.map_file import MapFile
from etafast.maps.road_map import RoadMap
from etafast.travel_time_model import clock_of, fitted_model, load

EXAMPLE = "etafast export city.model --at 'Mon 08:00' --format html --osm city.osm.pbf --out speeds.html"

_FORMAT_OF_SUFFIX = {".geojson": "geojson", ".html": "html", ".htm": "html"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file that `etafast fit` wrote")
    parser.add_argument(
        "--at",
        required=True,
        metavar="TIME",
        help="a time of the week such as 'Mon 09:00', or a date and time",
    )
    parser.add_argument(
        "--format",
        choices=["csv", "osrm", "geojson", "html"],
        help="a table, OSRM's speed file, lines for a GIS, or a page (default: by the name of --out, or csv)",
    )
    parser.add_argument(
        "--osm", metavar="MAP", help="the map that the trips were matched to; a table needs none"
    )
    parser.add_argument(
        "--recent", metavar="TRIPS", nargs="+", help="matched trips; those that had ended by TIME are used"
    )
    parser.add_argument("--out", metavar="FILE", help="write here, not to standard output")


def run(args: argparse.Namespace) -> None:
    check_output(args.out, args.model, args.osm, args.recent)
    suffix = Path(args.out or "").suffix.lower()
    kind = args.format or _FORMAT_OF_SUFFIX.get(suffix, "csv")
    if kind != "csv" and args.osm is None:
        raise InputError(f"--format {kind} needs the map that the trips were matched to; name it with --osm")
    if kind != "csv" and suffix == ".parquet":
        raise InputError(
            f"--format {kind} is text, and cannot be written as Parquet; give --out another name"
        )
    model = load(args.model)
    weekly = args.at.lstrip()[:1].isalpha()
    if weekly and args.recent is not None:
        raise InputError(f"--recent needs --at with a date, such as '2013-07-15 09:00', not {args.at!r}")
    source = model if args.recent is None else LiveModel(model).observe(args.recent)
    times = source.segment_times(args.at)
    if kind == "csv":
        if args.osm is not None:
            warn("--osm has no effect on a table")
        write_table(_rounded(times), args.out)
        return
    placed = Placed.of(times, RoadMap.of(MapFile.open(args.osm)))
    if kind == "html":
        at = datetime.datetime(1970, 1, 1) + datetime.timedelta(
            seconds=clock_of(fitted_model(model), args.at)
        )
        day = [at.replace(hour=hour) for hour in range(24)]
        form = "%a %H:%M" if weekly else "%a %Y-%m-%d %H:%M"
        hours = [times if moment == at else source.segment_times(moment) for moment in day]
        _write([page(hours, [moment.strftime(form) for moment in day], at.hour, placed)], args.out)
    else:
        _write(osrm_speeds(times, placed) if kind == "osrm" else geojson(_rounded(times), placed), args.out)


def _rounded(table: pa.Table) -> pa.Table:
    columns = (
        pc.round(column, 3) if pa.types.is_floating(column.type) else column for column in table.columns
    )
    return pa.Table.from_arrays(list(columns), table.column_names)


def _write(blocks: Iterable[bytes], out: str | None) -> None:
    if out is None or out == "-":
        sys.stdout.flush()
        sys.stdout.buffer.writelines(blocks)
    else:
        with atomic_write(out) as file:
            file.writelines(blocks)
