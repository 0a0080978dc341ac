"""etafast count"""

import argparse

from etafast.cli.cluster import add_cluster_options, placed_trips
from etafast.cli.options import add_input_options, check_output, input_options
from etafast.io import write_table
from etafast.table_counts import count_columns

EXAMPLE = "etafast count trips.csv --pairs 2 --out pairs.csv"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trips", nargs="+", metavar="TRIPS", help="files or folders of trips, or - for standard input"
    )
    parser.add_argument(
        "--pairs",
        type=int,
        metavar="MAX_LAG",
        help="count the pairs of segments at most this many positions apart in a trip; each pair is listed "
        "once, and a segment paired with itself counts its traversals",
    )
    parser.add_argument(
        "--out", metavar="FILE", help="write here, as CSV or .parquet, not to standard output"
    )
    add_input_options(parser)
    add_cluster_options(parser)


def run(args: argparse.Namespace) -> None:
    check_output(args.out, args.trips, args.sumo_network)
    with placed_trips(args) as trips:
        columns = count_columns(trips, args.pairs, **input_options(args))
    write_table(columns, args.out)
