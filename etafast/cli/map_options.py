"""The flags and the progress reports that the commands which read a map share."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from tqdm import tqdm

from etafast.cli.options import add_file_options
from etafast.maps.columns import READING_OPTIONS

# Where standard error is no terminal, progress is a line this many seconds apart.
_LOG_INTERVAL = 10


def add_map_options(parser: argparse.ArgumentParser) -> None:
    """Adds --osm and --osrm."""
    parser.add_argument(
        "--osm", required=True, metavar="MAP", help="an OpenStreetMap extract: .osm.pbf or .osm"
    )
    parser.add_argument(
        "--osrm",
        metavar="URL",
        help="your OSRM server for that map (default: run one here until the command ends)",
    )


def add_table_options(parser: argparse.ArgumentParser, columns: Mapping[str, str]) -> None:
    """Adds a flag to name each of these columns, and those that say how a file is read."""
    group = parser.add_argument_group("reading the table (most files need none of these)")
    for role, content in columns.items():
        group.add_argument(
            f"--{role.replace('_', '-')}-column", metavar="NAME", help=f"the column of {content}"
        )
    add_file_options(group)


def table_options(args: argparse.Namespace, columns: Mapping[str, str]) -> dict[str, Any]:
    """The keywords that those flags ask for."""
    return {name: getattr(args, name) for name in (*(f"{role}_column" for role in columns), *READING_OPTIONS)}


def announce(message: str) -> None:
    """Prints progress on standard error."""
    print(f"etafast: {message}", file=sys.stderr, flush=True)


@contextmanager
def progress(action: str, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of how many are done and their total, which shows them on standard error."""
    with ExitStack() as stack:
        bar, logged = None, time.monotonic()

        def advance(done: int, total: int) -> None:
            nonlocal bar, logged
            if sys.stderr.isatty():
                if bar is None:
                    bar = stack.enter_context(tqdm(desc=action, total=total, unit=f" {unit}", leave=False))
                bar.update(done - bar.n)
            elif time.monotonic() - logged >= _LOG_INTERVAL:
                announce(f"{action}: {done:,} of {total:,} {unit} ({done / total:.0%})")
                logged = time.monotonic()

        yield advance
