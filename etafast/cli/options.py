"""The flags that every command which reads a table shares."""

import argparse
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from etafast.errors import InputError
from etafast.io.formats.folders import files_under
from etafast.io.options import UNIT_EXAMPLES, ReadOptions

_COLUMNS = {
    "trip": "trip ids; several names, with commas between, make one id",
    "segment": "segment ids; several names, as in u,v,key, make one id",
    "stop": "stop ids, where each row is a visit to a stop",
    "time": "travel times",
    "length": "lengths; '' reads none",
    "entry": "entry times; '' reads none",
    "exit": "exit times; '' reads none",
    "speed": "speeds, which with the lengths give travel times",
    "trip_time": "each whole trip's time",
    "date": "dates, beside times of day; '' reads none",
    "sequence": "positions within a trip; '' keeps the order of the rows",
}
_SWITCHES = {
    "merge-repeats": ("add up consecutive rows on one segment, as of GPS fixes", "keep such rows apart"),
    "recurring-ids": (
        "start a new trip after each pause of an hour or, without entry times, when an id comes back",
        "all rows with one trip id are one trip, whatever their dates",
    ),
}


def add_input_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the table (most files need none of these)")
    for role, content in _COLUMNS.items():
        flag = f"--{role.replace('_', '-')}-column"
        group.add_argument(flag, metavar="NAME", help=f"the column of {content}")
    for role, examples in UNIT_EXAMPLES.items():
        group.add_argument(f"--{role}-unit", metavar="UNIT", help=f"the unit of {role}s, such as {examples}")
    group.add_argument(
        "--running-totals",
        choices=["time", "length", "both", "none"],
        help="the columns that add up along each trip",
    )
    group.add_argument(
        "--unmatched-id", metavar="ID", help="leave out the rows with this segment id, such as -1"
    )
    for name, contents in _SWITCHES.items():
        either = group.add_mutually_exclusive_group()
        for flag, value, content in zip((f"--{name}", f"--no-{name}"), (True, False), contents, strict=True):
            either.add_argument(
                flag, dest=name.replace("-", "_"), action="store_const", const=value, help=content
            )
    group.add_argument("--sumo-network", metavar="FILE", help="SUMO's network file, for lengths")
    add_file_options(group)


def add_file_options(group: Any) -> None:
    """The flags that suit any table, whatever its columns."""
    group.add_argument("--encoding", metavar="NAME", help="the file's text encoding, such as cp1251")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    order = group.add_mutually_exclusive_group()
    for flag, value, day in (("--day-first", True, "1 February"), ("--month-first", False, "2 January")):
        order.add_argument(
            flag, dest="day_first", action="store_const", const=value, help=f"01/02/2024 is {day}"
        )
    group.add_argument(
        "--timezone", metavar="ZONE", help="where the trips were driven, such as America/Toronto"
    )
    group.add_argument("--utc", action="store_true", help="times that name no zone are in UTC")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of an Excel workbook")
    group.add_argument(
        "--skip-bad-rows", action="store_true", help="leave out rows that cannot be read, and say how many"
    )


def input_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_trips` that the flags ask for."""
    given = {field.name: getattr(args, field.name, field.default) for field in fields(ReadOptions)}
    return {name: value for name, value in given.items() if value != getattr(ReadOptions, name)}


def check_output(out: str | os.PathLike[str] | None, *inputs: Any) -> None:
    """Refuses, before any work is done, an output that cannot be written or would damage an input.

    An input may be a file, a folder, "-" for standard input, a list of these, or None.
    Pass `args.sumo_network` too.
    """
    if out is None or os.fspath(out) == "-":
        return
    target = Path(os.path.realpath(out))
    if target.is_dir() or os.fspath(out).endswith(os.sep):
        raise InputError(f"--out {out} is a folder; name a file")
    if target.exists() and not target.is_file():
        return
    if not target.parent.is_dir():
        raise InputError(f"--out {out}: there is no folder {Path(out).parent}")
    for source in (one for given in inputs for one in (given if isinstance(given, list) else [given])):
        if source is None:
            continue
        if os.path.isdir(source):
            files = list(files_under(os.fspath(source)))
            folders = {Path(os.path.realpath(folder)) for folder in {source, *map(os.path.dirname, files)}}
            if folders & set(target.parents) or any(_same_file(target, file) for file in files):
                raise InputError(f"--out {out} is inside the input folder {source}; name another place")
        elif _same_file(target, 0 if os.fspath(source) == "-" else source):
            raise InputError(f"--out {out} would overwrite the input {source}; name another file")


def _same_file(target: Path, source: int | str | os.PathLike[str]) -> bool:
    try:
        return os.path.samestat(os.stat(target), os.stat(source))
    except OSError:
        return False
