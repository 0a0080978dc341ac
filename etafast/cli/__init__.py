"""The command line: arguments and printing only.

Each command is a module here with `configure(parser)`, `run(args)`, and an `EXAMPLE` for its help.
Only the module of the command being run is imported.
"""

import argparse
import atexit
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from etafast import __version__
from etafast.cli.abbreviations import spelled_out
from etafast.cli.messages import with_flags
from etafast.errors import InputError

COMMANDS = {
    "experiment": "run the paper's grid experiment",
    "inspect": "show how a table of trips is read, and write it as a tidy table",
    "count": "count the traversals of each segment, or of pairs",
    "evaluate": "score every estimator on held-out trips",
    "fit": "learn a travel time model from trips",
    "predict": "give ETAs with intervals for routes",
    "match": "turn GPS traces and a map into a table of trips",
    "route": "give ETAs with intervals between points on a map",
    "export": "write the learned speeds as a table, for OSRM, or as a map",
    "simulate": "make up trips, or a map and GPS traces, to try the other commands on",
    "info": "show the threads, vector path, solver and BLAS in use",
}


def _parsers(argv: Sequence[str]) -> tuple[argparse.ArgumentParser, argparse.ArgumentParser]:
    """The program's parser, and that of the command being run, or else the program's again."""
    parser = chosen = argparse.ArgumentParser(
        prog="etafast",
        description="Travel times (ETAs) from historical trips.",
        epilog="example:\n  etafast fit trips.csv --out city.model",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"etafast {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if argv and argv[0] == name:
            module = importlib.import_module(f"etafast.cli.{name}")
            command.epilog = f"example:\n  {module.EXAMPLE}"
            command.set_defaults(run=module.run)
            module.configure(command)
            chosen = command
    return parser, chosen


def _report(kind: str, message: object, command: argparse.ArgumentParser) -> None:
    print(f"etafast: {kind}: {with_flags(str(message), command)}", file=sys.stderr)


def _abandon_stdout() -> None:
    """Python flushes standard output again on exit. If that would fail, give it somewhere else to go."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command. Returns 0, 2 after bad input or a failed write, or 130 after Ctrl-C."""
    argv = sys.argv[1:] if argv is None else argv
    atexit.register(gc.freeze)  # sweeping the imported modules at exit takes longer than many a command
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by the caller, as with >&-
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    command = argparse.ArgumentParser()  # stands in, with no flags, while the command's module loads
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message, command)
            parser, command = _parsers(argv)
            args = parser.parse_args(spelled_out(argv, command))
            args.run(args)
            sys.stdout.flush()
    except BrokenPipeError:
        _abandon_stdout()  # its reader has what it wanted
    except (InputError, OSError, MemoryError) as error:
        _report("error", str(error) or "out of memory", command)
        _abandon_stdout()
        return 2
    except KeyboardInterrupt:
        print("etafast: interrupted", file=sys.stderr)
        return 130
    return 0
