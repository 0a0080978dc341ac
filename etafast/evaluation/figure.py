"""The figure of an evaluation: predicted against observed, and the calibration of the intervals."""

import os
from pathlib import Path

import numpy as np

from etafast._atomic import atomic_write
from etafast.errors import InputError
from etafast.evaluation.scores import Evaluation

FORMATS = ("png", "svg", "pdf")

_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


def figure_format(path: str | os.PathLike[str]) -> str:
    """The image format that the file's suffix names."""
    if (suffix := Path(path).suffix[1:].lower()) not in FORMATS:
        raise InputError(f"the figure {path} must end in one of .{', .'.join(FORMATS)}")
    return suffix


def draw(evaluation: Evaluation, path: str | os.PathLike[str]) -> None:
    """Writes the figure to `path`, whole or not at all."""
    from matplotlib.figure import Figure  # It takes a second to load, and most runs draw nothing.

    figure = Figure(figsize=(10, 4.8), layout="constrained")
    scatter, calibration = figure.subplots(1, 2)

    observed, predicted = evaluation.observed, evaluation.predicted["model"]
    shown = (observed > 0) & (predicted > 0)
    scatter.loglog(predicted[shown], observed[shown], ".", markersize=4, alpha=0.5, rasterized=True)
    ends = min(scatter.get_xlim() + scatter.get_ylim()), max(scatter.get_xlim() + scatter.get_ylim())
    scatter.plot(ends, ends, color="black", linewidth=0.8)
    scatter.set(xlabel="predicted (s)", ylabel="observed (s)", xlim=ends, ylim=ends)
    scatter.set_title(f"{len(observed):,} held-out trips")

    covered = [evaluation.intervals(level)[0] for level in _LEVELS]
    by_third = [evaluation.coverage_by_third(hits) for hits in covered]
    calibration.plot([0, 1], [0, 1], color="black", linewidth=0.8)
    calibration.plot(_LEVELS, np.mean(covered, axis=1), "o-", label="all trips")
    for name, style in zip(by_third[0], ("v:", "s:", "^:"), strict=False):
        calibration.plot(_LEVELS, [shares[name] for shares in by_third], style, markersize=4, label=name)
    calibration.set(xlabel="level of the interval", ylabel="share of trips inside", title="Calibration")
    calibration.legend()

    with atomic_write(path) as file:
        figure.savefig(file, format=figure_format(path), dpi=130)
