"""etafast experiment"""

import argparse
import sys
from dataclasses import fields
from pathlib import Path
from typing import Any

from etafast.cli.cluster import add_cluster_options, cluster_executor
from etafast.errors import InputError
from etafast.estimators.solvers import METHODS as SOLVERS
from etafast.experiments import results as store
from etafast.experiments.settings import COVARIANCES, DIVISORS, METHODS, PAPER_FIGURES, PAPER_SIZES, Settings
from etafast.experiments.sweep import EXPONENTS, SIZES, redraw, sweep

EXAMPLE = "etafast experiment --p 10 20 30 --exponent 2 3 --out results"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        required=True,
        help="for risks.csv and the figures; a stopped run resumes there",
    )
    parser.add_argument("--paper", action="store_true", help="all seven of the paper's figures, at its sizes")
    parser.add_argument(
        "--redraw", action="store_true", help="only draw the figures again from DIR/risks.csv"
    )

    group = parser.add_argument_group("the cells")
    group.add_argument("--p", type=int, nargs="+", help="grid sizes (default: 10 20 30)")
    group.add_argument(
        "--exponent", type=float, nargs="+", metavar="K", help="a history has p^K trips (default: 1 2 3 4)"
    )
    group.add_argument(
        "--alpha",
        type=float,
        nargs="+",
        help="trips end near the border below 1, the centre above (default: 1)",
    )

    def add(name: str, text: str, **options: Any) -> None:
        default = getattr(Settings, name)
        group.add_argument(
            f"--{name}", type=type(default), help=f"{text} (default: {store.as_text(default)})", **options
        )

    add("queries", "routes to average each history's risks over", metavar="N")
    add("histories", "histories in each cell", metavar="N")
    add("seed", "fixes every cell")

    group = parser.add_argument_group("the model")
    add("covariance", "u*exp(-vL) + noise*I, or K'K with K uniform on [-1,1] or [0,1]", choices=COVARIANCES)
    add("u", "the size of the diffusion")
    add("v", "the range of the diffusion")
    add("noise", "the variance that segments do not share")
    add("divisor", "what K'K is divided by, with n the number of segments", choices=DIVISORS)
    add("tau2", "the prior's variance")
    add("mu", "the prior's mean")
    group.add_argument(
        "--undirected",
        dest="directed",
        action="store_false",
        default=None,
        help="one segment for both directions",
    )

    group = parser.add_argument_group("the Bayes estimator")
    add("solver", "auto takes the quicker", choices=SOLVERS)
    add("tol", "the relative error allowed in its risk; 0 for the exact Q")
    add_cluster_options(parser)


def run(args: argparse.Namespace) -> None:
    given = {f.name: getattr(args, f.name) for f in fields(Settings) if getattr(args, f.name) is not None}
    if args.redraw:
        if given or args.p or args.exponent or args.paper:
            raise InputError("--redraw takes its settings from risks.csv; give only --out")
        found = redraw(Path(args.out))
    else:
        figures = _paper_figures(given) if args.paper else _figures(given)
        sizes = args.p or (PAPER_SIZES if args.paper else SIZES)
        with cluster_executor(args) as executor:
            found = sweep(figures, sizes, args.exponent or EXPONENTS, args.out, True, executor)
    _print(found)
    print(f"etafast: {store.FILE_NAME} and the figures are in {args.out}", file=sys.stderr)


def _figures(given: dict[str, Any]) -> list[Settings]:
    return [Settings(**given | {"alpha": alpha}) for alpha in given.get("alpha", [Settings.alpha])]


def _paper_figures(given: dict[str, Any]) -> list[Settings]:
    for name in given.keys() & {name for figure in PAPER_FIGURES for name in figure}:
        raise InputError(f"--paper sets {name} for each figure; leave out --{name}")
    figures = []
    for figure in PAPER_FIGURES:
        unused = "noise" if "covariance" in figure else "divisor"
        figures.append(
            Settings(**{name: value for name, value in (given | figure).items() if name != unused})
        )
    return figures


def _print(found: store.Results) -> None:
    shown = None
    for cell, results in found.items():
        if cell.settings != shown:
            print("\n" * (shown is not None) + f"mean risk with {_summary(cell.settings)}")
            print(f"{'p':>5} {'exponent':>8} {'trips':>9}", *(f"{method:>13}" for method in METHODS))
            shown = cell.settings
        trips = f"{cell.trips}" if cell.trips < 10**9 else f"{cell.trips:.3g}"
        print(f"{cell.p:>5} {cell.exponent:>8g} {trips:>9}", *(f"{r.mean_risk:>#13.4g}" for r in results))


def _summary(settings: Settings) -> str:
    names = dict.fromkeys(["alpha", *settings.differences(Settings())])
    return ", ".join(f"{name} = {store.as_text(getattr(settings, name))}" for name in names)
