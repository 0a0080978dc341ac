"""`etafast predict`: ETAs and intervals from a saved model."""

import argparse

from etafast.cli.options import add_input_options, check_output, input_options
from etafast.errors import InputError
from etafast.io import write_table
from etafast.live_model import LiveModel
from etafast.travel_time_model import load

EXAMPLE = "etafast predict city.model routes.csv --level 0.8"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file that `etafast fit` wrote")
    parser.add_argument(
        "routes", nargs="+", metavar="ROUTES", help="files or folders of routes, or - for standard input"
    )
    parser.add_argument(
        "--level",
        type=float,
        default=0.95,
        help="the chance that a trip falls in its interval (default 0.95)",
    )
    parser.add_argument(
        "--recent",
        metavar="TRIPS",
        nargs="+",
        help="finished traversals, for live ETAs; a route uses those that had ended by its departure",
    )
    parser.add_argument("--out", metavar="FILE", help="write CSV or Parquet here, not to standard output")
    add_input_options(parser)


def run(args: argparse.Namespace) -> None:
    check_output(args.out, args.model, args.routes, args.recent, args.sumo_network)
    if "-" in args.routes and "-" in (args.recent or ()):
        raise InputError("ROUTES and --recent cannot both be standard input")
    model, options = load(args.model), input_options(args)
    predictor = model if args.recent is None else LiveModel(model).observe(args.recent, **options)
    columns = dict(predictor.predict(args.routes, args.level, **options))
    for name in ("eta", "std", "lower", "upper"):
        columns[name] = columns[name].round(3)
    write_table(columns, args.out)
