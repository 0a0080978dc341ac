"""etafast count"""

import argparse

from etafast.cli.cluster import add_cluster_options, placed_trips
from etafast.cli.options import add_input_options, check_output, input_options
from etafast.io import write_csv
from etafast.table_counts import count_columns

EXAMPLE = "etafast count trips.csv --pairs 2 --out pairs.csv"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trips", metavar="TRIPS", help="a table with a row per traversal, or - for standard input"
    )
    parser.add_argument(
        "--pairs",
        type=int,
        metavar="MAX_LAG",
        help="count the pairs of segments at most this many positions apart in a trip; each pair is listed "
        "once, and a segment paired with itself counts its traversals",
    )
    parser.add_argument("--out", metavar="FILE", help="write the CSV here instead of to standard output")
    add_input_options(parser)
    add_cluster_options(parser)


def run(args: argparse.Namespace) -> None:
    check_output(args.out, args.trips, args.sumo_network)
    with placed_trips(args) as trips:
        columns = count_columns(trips, args.pairs, **input_options(args))
    write_csv(columns, args.out)
