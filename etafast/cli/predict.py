"""`etafast predict`: ETAs and intervals from a saved model."""

import argparse

from etafast.cli.options import add_input_options, check_output, input_options
from etafast.io import write_csv
from etafast.travel_time_model import load

EXAMPLE = "etafast predict city.model routes.csv --level 0.8"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file that `etafast fit` wrote")
    parser.add_argument(
        "routes", metavar="ROUTES", help="a table with a row per traversal, or - for standard input"
    )
    parser.add_argument(
        "--level",
        type=float,
        default=0.95,
        help="the chance that a trip falls in its interval (default 0.95)",
    )
    parser.add_argument("--out", metavar="FILE", help="write the CSV here, not to standard output")
    add_input_options(parser)


def run(args: argparse.Namespace) -> None:
    check_output(args.out, args.model, args.routes, args.sumo_network)
    columns = dict(load(args.model).predict(args.routes, args.level, **input_options(args)))
    for name in ("eta", "std", "lower", "upper"):
        columns[name] = columns[name].round(3)
    write_csv(columns, args.out)
