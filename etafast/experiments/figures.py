"""The figures and the table of slopes, from results alone."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etafast._arrays import Floats
from etafast._atomic import atomic_write
from etafast.experiments.rates import Curve, Panels, curves_of, paper_slope
from etafast.experiments.results import Results, as_text, write_csv
from etafast.experiments.settings import GRAM_LOW, Settings

# Each method differs in marker, dashes and lightness, so that the figures read in grey.
_STYLES = {
    "segment": {"color": "#0072b2", "marker": "o", "linestyle": "-", "markersize": 7},
    "route": {"color": "#d55e00", "marker": "s", "linestyle": "-.", "markersize": 6},
    "route_growing": {"color": "#e69f00", "marker": "^", "linestyle": "--", "markersize": 6},
    "bayes": {"color": "#000000", "marker": "x", "linestyle": (0, (5, 3)), "markersize": 5},
    "lower_bound": {"color": "#009e73", "marker": "v", "linestyle": ":", "markersize": 5},
}
_THEME = {"font.size": 9, "lines.linewidth": 1.3, "svg.fonttype": "none", "svg.hashsalt": "etafast"}
_RAISED = str.maketrans("0123456789.", "⁰¹²³⁴⁵⁶⁷⁸⁹˙")
_BAND = 2  # standard errors on each side


def draw_all(results: Results, folder: Path) -> None:
    """Writes the risks for each of the settings, and where p varies, the rates, the ratios and slopes.csv."""
    curves, slopes = curves_of(results), []
    for settings, panels in curves.items():
        name = _name(settings, curves)
        growing = {k: panel for k, panel in panels.items() if len(panel["bayes"].p) > 1}
        with rc_context(_THEME):  # type: ignore[arg-type]
            _save(_figure(settings, panels, _risks, "mean risk"), folder, "risks", name)
            if growing:
                _save(_figure(settings, growing, _rates, "mean risk"), folder, "rates", name)
                _save(_figure(settings, growing, _ratios, "ratio of mean risks"), folder, "ratios", name)
        for exponent, panel in growing.items():
            for method, curve in panel.items():
                (slope, error, first), paper = curve.slope(), paper_slope(method, settings, exponent)
                row = {
                    "figure": f"rates{name}",
                    "alpha": settings.alpha,
                    "exponent": exponent,
                    "method": method,
                }
                row |= {
                    "from_p": first,
                    "to_p": curve.p[-1],
                    "slope": round(slope, 3),
                    "stderr": round(error, 3),
                }
                slopes.append(row | {"paper": f"{paper[0]} {paper[1]:g}" if paper else ""})
    if slopes:
        write_csv(folder / "slopes.csv", slopes)


def _name(settings: Settings, among: Iterable[Settings]) -> str:
    """What sets a figure apart in its folder: α, and whatever else varies and is not at its default."""
    varying = {name for other in among for name in settings.differences(other)}
    names = [name for name in settings.differences(Settings()) if name in varying - {"alpha"}]
    parts = [
        ("" if name == "covariance" else name) + as_text(getattr(settings, name))
        for name in ["alpha", *names]
    ]
    return "".join(f"-{part}" for part in parts) if varying else ""


def _save(figure: Figure, folder: Path, kind: str, name: str) -> None:
    for suffix, metadata in ("png", None), ("svg", {"Date": None}):
        with atomic_write(folder / f"{kind}{name}.{suffix}") as file:
            figure.savefig(file, format=suffix, dpi=100, metadata=metadata)
        if name:
            # Left from when the folder held one figure, which now has a longer name.
            (folder / f"{kind}.{suffix}").unlink(missing_ok=True)


def _title(s: Settings) -> str:
    if s.covariance == "diffusion":
        u, v, noise = ("" if factor == 1 else f"{factor:g}·" for factor in (s.u, s.v, s.noise))
        sigma = f"{u}exp(−{v}L) + {noise}I"
    else:
        sigma = f"KᵀK/{s.divisor.replace('2', '²')}, K on [{GRAM_LOW[s.covariance]}, 1]"
    title = f"α = {s.alpha:g},  Σ = {sigma},  τ² = {s.tau2:g},  μ = {s.mu:g}"
    return title if s.directed else f"{title},  undirected"


def _figure(
    settings: Settings,
    panels: Panels,
    draw: Callable[[Axes, dict[str, Curve], Settings, float], None],
    y_label: str,
) -> Figure:
    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    rows = math.ceil(len(panels) / columns)
    # In inches. Slopes differ by panel, so their legends go below each.
    legend = 0.85 if draw is _rates else 0.0
    width, height = max(4.3 * columns, 6.4), (3.2 + legend) * rows + (0.5 if legend else 0.8)
    figure = Figure((width, height))
    figure.subplots_adjust(
        0.75 / width,
        (0.85 + 0.65 * legend) / height,
        1 - 0.15 / width,
        1 - 0.6 / height,
        0.22,
        0.3 + 0.4 * legend,
    )
    figure.suptitle(_title(settings), y=1 - 0.08 / height)
    for place, (exponent, panel) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, place + 1)
        draw(axes, panel, settings, exponent)
        axes.set_title(f"N = p{as_text(exponent).translate(_RAISED)}", fontsize=10)
        axes.set(xlabel="grid size p", ylabel="" if place % columns else y_label)
        axes.grid(alpha=0.25)
        _mark_sizes(axes, panel["bayes"].p)
    if not legend:
        figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncols=5, frameon=False)
    note = f"bands: ±{_BAND} standard errors"
    figure.text(
        1 - 0.1 / width, (0.05 if legend else 0.33) / height, note, ha="right", color="0.35", fontsize=7
    )
    return figure


def _risks(axes: Axes, panel: dict[str, Curve], settings: Settings, exponent: float) -> None:
    for method, curve in panel.items():
        _line(axes, method, method, curve.p, curve.risk, curve.stderr)
    _log_y(axes)


def _rates(axes: Axes, panel: dict[str, Curve], settings: Settings, exponent: float) -> None:
    for method, curve in panel.items():
        (slope, error, _), paper = curve.slope(), paper_slope(method, settings, exponent)
        claim = f" (paper: {paper[0]} {paper[1]:g})" if paper else ""
        _line(
            axes,
            method,
            f"{method}: slope {slope:.2f} ± {error:.2f}{claim}",
            curve.p,
            curve.risk,
            curve.stderr,
        )
    axes.set_xscale("log")
    _log_y(axes)
    axes.legend(
        loc="upper left",
        bbox_to_anchor=(0, -0.15),
        fontsize=8,
        handlelength=3,
        labelspacing=0.25,
        frameon=False,
    )


def _ratios(axes: Axes, panel: dict[str, Curve], settings: Settings, exponent: float) -> None:
    segment, bound = panel["segment"], panel["lower_bound"]
    _line(axes, "segment", "segment / bayes", segment.p, segment.ratio, segment.ratio_stderr)
    _line(
        axes,
        "lower_bound",
        "bayes / lower_bound",
        bound.p,
        1 / bound.ratio,
        bound.ratio_stderr / bound.ratio**2,
    )
    axes.set_xscale("log")
    if max(segment.ratio.max(), 1 / bound.ratio.min()) > 10:
        _log_y(axes)
    axes.set_ylim(bottom=1 if axes.get_yscale() == "linear" else 0.8)


def _line(axes: Axes, method: str, label: str, p: Floats, values: Floats, errors: Floats) -> None:
    style, spread = _STYLES[method], np.exp(_BAND * errors / values)
    axes.plot(p, values, label=label, markerfacecolor="none", **style)  # type: ignore[arg-type]
    axes.fill_between(p, values / spread, values * spread, color=str(style["color"]), alpha=0.13, linewidth=0)


def _log_y(axes: Axes) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps = range(1, 10) if high < 8 * low else (1, 2, 5) if high < 300 * low else (1,)
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(ticker.NullLocator())


def _mark_sizes(axes: Axes, sizes: Floats) -> None:
    """Ticks at the sizes that were run, but for those that would crowd the next."""
    places = np.log(sizes) if axes.get_xscale() == "log" else sizes
    kept = [len(sizes) - 1]
    for k in reversed(range(len(sizes) - 1)):
        if places[kept[-1]] - places[k] > (places[-1] - places[0]) / 12:
            kept.append(k)
    axes.set_xticks(sizes[kept], [f"{p:g}" for p in sizes[kept]])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
