"""`etafast inspect`: show how a table is read, and write it as a tidy table."""

import argparse
import sys
import warnings
from collections.abc import Iterable
from contextlib import closing
from typing import TextIO

from etafast.cli.messages import with_flags
from etafast.cli.options import add_input_options, check_output, input_options
from etafast.io import write_table
from etafast.io.assembly import assemble
from etafast.io.inspection import Fact, layout_facts, tidy_columns, trip_facts
from etafast.io.opening import open_table
from etafast.io.options import TRIPS, ReadOptions
from etafast.io.rows import checked_batches

EXAMPLE = "etafast inspect export.csv --out tidy.parquet"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trips", nargs="+", metavar="TRIPS", help="files or folders of trips, or - for standard input"
    )
    parser.add_argument(
        "--out", metavar="TIDY", help="write a row for each traversal here, as CSV or .parquet; - prints it"
    )
    add_input_options(parser)
    parser.set_defaults(command=parser)


def run(args: argparse.Namespace) -> None:
    check_output(args.out, args.trips, args.sumo_network)
    report = sys.stderr if args.out in ("-", "/dev/stdout") else sys.stdout
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with open_table(args.trips, ReadOptions.of(input_options(args)), TRIPS) as (
            source,
            layout,
            diagnostics,
        ):
            # The columns are shown first, since they help to understand a refusal.
            _show(layout_facts(layout, source.header), report)
            with closing(checked_batches(source, layout, diagnostics)) as batches:
                table = assemble(batches, layout, diagnostics)
    _show(trip_facts(table), report)
    doubts = [with_flags(str(warning.message), args.command) for warning in caught]
    _show([("doubt", doubt) for doubt in doubts] or [("doubts", "none")], report)
    if report is sys.stdout and not report.isatty():  # Nobody may be reading the report.
        for warning in caught:
            warnings.warn(warning.message, stacklevel=1)
    if args.out is not None:
        write_table(tidy_columns(table), args.out)


def _show(facts: Iterable[Fact], report: TextIO) -> None:
    for heading, text in facts:
        print(f"{heading:<14}{text}", file=report, flush=True)
