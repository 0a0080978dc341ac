"""`etafast simulate`: a table of made-up trips to try the other commands on."""

import argparse

import numpy as np

from etafast._arrays import whole_number
from etafast.cli.options import check_output
from etafast.io import write_csv
from etafast.model.simulation import Town

EXAMPLE = "etafast simulate --out trips.csv && etafast simulate --trips 3 --seed 1 --out routes.csv"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--trips", type=int, default=2000, metavar="N", help="how many trips (default 2000)")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other trips in the same town")
    parser.add_argument("--out", metavar="FILE", help="write the CSV here, not to standard output")


def run(args: argparse.Namespace) -> None:
    check_output(args.out)
    table, _ = Town().trips(whole_number(args.trips, "--trips", 1, 10**7), whole_number(args.seed, "--seed"))
    assert table.entry_times is not None
    columns = {
        "trip_id": np.repeat(table.trip_ids, np.diff(table.trips.offsets)),
        "segment_id": table.trips.segments,
        "travel_time": table.trips.times,
        "length": table.lengths,
        "entry_time": table.entry_times.astype("datetime64[s]").astype(str),
    }
    write_csv(columns, args.out)
