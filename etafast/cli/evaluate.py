"""`etafast evaluate`: score every estimator on held-out trips."""

import argparse
import json
import os

from etafast._atomic import atomic_write
from etafast.cli.options import add_input_options, check_output, input_options
from etafast.errors import InputError
from etafast.evaluation.figure import draw, figure_format
from etafast.evaluation.scores import THIRDS, Evaluation
from etafast.evaluation.splits import later_fifth, named_trips, random_fifth
from etafast.io import read_history, read_ids, write_table
from etafast.model.calibration import checked_level

EXAMPLE = "etafast evaluate trips.csv --split later --plot evaluation.png"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trips", nargs="+", metavar="TRIPS", help="files or folders of trips, or - for standard input"
    )
    parser.add_argument(
        "--split",
        choices=["random", "later"],
        default="random",
        help="hold out a random fifth (the default), or the last fifth by departure, which adds live ETAs",
    )
    parser.add_argument("--test-trips", metavar="FILE", help="ids of the trips to hold out, one a line")
    parser.add_argument("--seed", type=int, default=0, help="chooses the random fifth")
    parser.add_argument("--level", type=float, default=0.95, help="of the model's intervals (default 0.95)")
    parser.add_argument("--json", action="store_true", help="give the scores as JSON")
    parser.add_argument("--plot", metavar="FILE", help="draw the errors and the coverage of the intervals")
    parser.add_argument("--out", metavar="FILE", help="write the scores here, not to standard output")
    add_input_options(parser)


def run(args: argparse.Namespace) -> None:
    level = checked_level(args.level)
    later = args.split == "later"
    if later and args.test_trips is not None:
        raise InputError("--split later and --test-trips both choose the trips to hold out; give one of them")
    for out in (args.out, args.plot):
        check_output(out, args.trips, args.test_trips, args.sumo_network)
    if args.plot:
        figure_format(args.plot)
        if args.out and os.path.realpath(args.out) == os.path.realpath(args.plot):
            raise InputError(f"--out and --plot both name {args.out}")
    labels = None if args.test_trips is None else read_ids(args.test_trips)
    table = read_history(args.trips, **input_options(args))
    if labels is not None:
        held_out = named_trips(table, labels, args.test_trips)
    else:
        held_out = later_fifth(table) if later else random_fifth(table, args.seed)
    evaluation = Evaluation.of(table, held_out, level, live=later)
    scores = evaluation.scores()
    text = json.dumps(scores, indent=2) if args.json else _table(scores, len(table))
    if args.out in (None, "-"):
        print(text)
    elif args.out.lower().endswith(".parquet"):
        names = scores["model"]  # which has every column
        columns = {name: [row.get(name) for row in scores.values()] for name in names}
        write_table({"method": list(scores)} | columns, args.out)
    else:
        with atomic_write(args.out) as file:
            file.write(f"{text}\n".encode())
    if args.plot:
        draw(evaluation, args.plot)


def _table(scores: dict[str, dict[str, float]], n_trips: int) -> str:
    model = scores["model"]
    lines = [f"{'method':<14}{'RMSE s':>9}{'MAE s':>9}{'MAPE %':>9}{'coverage %':>12}{'width s':>9}"]
    for name, row in scores.items():
        intervals = f"{100 * row['coverage']:12.1f}{row['mean_width']:9.1f}" if "level" in row else ""
        lines.append(f"{name:<14}{row['rmse']:9.1f}{row['mae']:9.1f}{row['mape']:9.2f}{intervals}")
    lines.append(f"\n{model['trips']:,} of {n_trips:,} trips held out.")
    for kind, method in (("", "model"), (" live", "live")):
        if row := scores.get(method, {}):
            thirds = (f"{row[key]:.1%} of {name}" for name in THIRDS if (key := f"coverage_{name}") in row)
            lines.append(f"The {100 * row['level']:g}%{kind} intervals cover {', '.join(thirds)} trips.")
    return "\n".join(lines)
