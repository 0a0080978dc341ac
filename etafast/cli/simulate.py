"""`etafast simulate`: made-up trips, or a map with GPS traces, to try the other commands on."""

import argparse
import os

import numpy as np

from etafast._arrays import whole_number
from etafast._atomic import atomic_write
from etafast.cli.options import check_output
from etafast.errors import InputError
from etafast.io import write_table
from etafast.model.simulation import Town

EXAMPLE = "etafast simulate --out trips.csv && etafast simulate --osm town.osm --gps traces.csv --trips 500"

_MOST_TRIPS, _MOST_DRIVES = 10**7, 10**5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--trips", type=int, default=2000, metavar="N", help="how many trips (default 2000)")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other trips in the same town")
    parser.add_argument("--out", metavar="FILE", help="write CSV or Parquet here, not to standard output")
    group = parser.add_argument_group("another town, which has a map (--out then takes the true trips)")
    group.add_argument("--osm", metavar="FILE", help="write its OpenStreetMap file")
    group.add_argument("--gps", metavar="FILE", help="write the trips' noisy GPS traces, for `etafast match`")
    group.add_argument(
        "--journeys", metavar="FILE", help="write the trips' ends and departures, for `etafast route`"
    )


def run(args: argparse.Namespace) -> None:
    paths = [path for path in (args.out, args.osm, args.gps, args.journeys) if path is not None]
    for path in paths:
        check_output(path)
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("--out, --osm, --gps and --journeys must name different files")
    seed = whole_number(args.seed, "--seed")
    if (args.osm, args.gps, args.journeys) == (None, None, None):
        _write_trips(whole_number(args.trips, "--trips", 1, _MOST_TRIPS), seed, args.out)
    else:
        _write_mapped_town(whole_number(args.trips, "--trips", 1, _MOST_DRIVES), seed, args)


def _write_trips(n: int, seed: int, out: str | None) -> None:
    table, _ = Town().trips(n, seed)
    assert table.entry_times is not None
    columns = {
        "trip_id": np.repeat(table.trip_ids, np.diff(table.trips.offsets)),
        "segment_id": table.trips.segments,
        "travel_time": table.trips.times,
        "length": table.lengths,
        "entry_time": table.entry_times.astype("datetime64[s]").astype(str),
    }
    write_table(columns, out)


def _write_mapped_town(n: int, seed: int, args: argparse.Namespace) -> None:
    from etafast.maps.simulation import MappedTown

    town = MappedTown()
    if args.osm is not None:
        if args.osm.lower().endswith((".pbf", ".gz", ".bz2")):
            raise InputError(f"--osm {args.osm}: the map is plain XML, so give it a name that ends in .osm")
        with atomic_write("/dev/stdout" if args.osm == "-" else args.osm) as file:
            file.write(town.osm().encode())
    if wanted := {
        name: path
        for name, path in (("fixes", args.gps), ("trips", args.out), ("journeys", args.journeys))
        if path
    }:
        drives = town.drives(n, seed)
        for name, path in wanted.items():
            write_table(getattr(drives, name), path)
