"""`etafast fit`: learn a model and save it."""

import argparse
import os
import sys

from etafast.cli.cluster import add_cluster_options, placed_trips
from etafast.cli.options import add_input_options, check_output, input_options
from etafast.errors import InputError
from etafast.travel_time_model import TravelTimeModel

EXAMPLE = "etafast fit trips.csv --out city.model"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trips", nargs="+", metavar="TRIPS", help="files or folders of trips, or - for standard input"
    )
    parser.add_argument("--out", metavar="MODEL", required=True, help="the file to save the model in")
    parser.add_argument(
        "--thorough", action="store_true", help="solve closely and validate on every trip; slower"
    )
    add_input_options(parser)
    add_cluster_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.out == "-":
        raise InputError("--out must name a file: a model is not written to standard output")
    check_output(args.out, args.trips, args.sumo_network)
    with placed_trips(args) as trips:
        model = TravelTimeModel(thorough=args.thorough).fit(trips, **input_options(args))
    model.save(args.out)
    # A device may be standard output under another name, where the summary would spoil the model.
    print(model.summary(), file=sys.stdout if os.path.isfile(args.out) else sys.stderr)
