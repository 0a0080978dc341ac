"""The figure of an evaluation: predicted against observed, calibration, and both along the test days."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from etafast._arrays import Floats, Ints
from etafast._atomic import atomic_write
from etafast.errors import InputError
from etafast.evaluation.scores import Evaluation, coverage_by_third
from etafast.model.routes import departures_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "svg", "pdf")

_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_LINES = {"model": ("forecast", "tab:blue"), "live": ("live", "tab:red")}
_MOST_PERIODS, _TRIPS_A_PERIOD = 40, 60
_YEAR = 365 * 86_400


def figure_format(path: str | os.PathLike[str]) -> str:
    """The image format that the file's suffix names."""
    if (suffix := Path(path).suffix[1:].lower()) not in FORMATS:
        raise InputError(f"the figure {path} must end in one of .{', .'.join(FORMATS)}")
    return suffix


def draw(evaluation: Evaluation, path: str | os.PathLike[str]) -> None:
    """Writes the figure to `path`, whole or not at all."""
    from matplotlib.figure import Figure  # It takes a second to load, and most runs draw nothing.

    live = "live" in evaluation.predicted
    figure = Figure(figsize=(10, 9.6 if live else 4.8), layout="constrained")
    panels = figure.subplot_mosaic("ab;ab;cc;dd" if live else "ab")
    _scatter(panels["a"], evaluation)
    _calibration(panels["b"], evaluation)
    if live:
        _along_the_days(panels["c"], panels["d"], evaluation)
    with atomic_write(path) as file:
        figure.savefig(file, format=figure_format(path), dpi=130)


def _scatter(axes: "Axes", evaluation: Evaluation) -> None:
    observed, predicted = evaluation.observed, evaluation.predicted["model"]
    shown = (observed > 0) & (predicted > 0)
    axes.loglog(predicted[shown], observed[shown], ".", markersize=4, alpha=0.5, rasterized=True)
    ends = min(axes.get_xlim() + axes.get_ylim()), max(axes.get_xlim() + axes.get_ylim())
    axes.plot(ends, ends, color="black", linewidth=0.8)
    axes.set(xlabel="forecast (s)", ylabel="observed (s)", xlim=ends, ylim=ends)
    axes.set_title(f"{len(observed):,} held-out trips")


def _calibration(axes: "Axes", evaluation: Evaluation) -> None:
    covered = [evaluation.covered("model", level) for level in _LEVELS]
    by_third = [coverage_by_third(hits, evaluation.predicted["model"]) for hits in covered]
    axes.plot([0, 1], [0, 1], color="black", linewidth=0.8)
    axes.plot(_LEVELS, np.mean(covered, axis=1), "o-", label="all trips")
    for name, style in zip(by_third[0], ("v:", "s:", "^:"), strict=False):
        axes.plot(_LEVELS, [shares[name] for shares in by_third], style, markersize=4, label=name)
    axes.set(xlabel="level of the interval", ylabel="share of trips inside")
    axes.set_title("Calibration of the forecast")
    axes.legend()


def _along_the_days(errors: "Axes", coverage: "Axes", evaluation: Evaluation) -> None:
    """Each point stands for an equal number of trips that departed one after another."""
    from matplotlib import dates

    departures = departures_of(evaluation.test)
    count = int(np.clip(len(departures) // _TRIPS_A_PERIOD, 1, _MOST_PERIODS))
    periods = np.array_split(np.argsort(departures, kind="stable"), count)
    clocks = np.array([np.median(departures[trips]) for trips in periods])
    dated = clocks.min() > _YEAR and clocks.max() < 8000 * _YEAR
    places = clocks.astype("datetime64[s]") if dated else clocks / 3600
    for method, (label, colour) in _LINES.items():
        misses = np.abs(evaluation.predicted[method] - evaluation.observed)
        inside = np.where(evaluation.covered(method, evaluation.level), 100.0, 0.0)
        for axes, values in ((errors, misses), (coverage, inside)):
            name = f"{label}: {values.mean():.1f} in all"
            axes.plot(places, _means(values, periods), "o-", color=colour, markersize=3, label=name)
    coverage.axhline(100 * evaluation.level, color="black", linewidth=0.8)
    errors.set(ylabel="mean absolute error (s)", ylim=(0, 1.1 * errors.get_ylim()[1]))
    errors.set_title(f"Along the test days, {len(periods[-1]):,} trips a point")
    coverage.set(ylabel=f"inside the {100 * evaluation.level:g}% interval (%)")
    coverage.set(xlabel="departure" if dated else "departure (hours on the table's clock)")
    for axes in (errors, coverage):
        axes.legend(ncols=2)
        axes.grid(axis="x", alpha=0.3)
        if dated:
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))


def _means(values: Floats, periods: list[Ints]) -> list[float]:
    return [float(values[trips].mean()) for trips in periods]
