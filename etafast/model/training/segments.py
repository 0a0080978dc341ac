"""From the fitted regression to a `LinkModel`: what each fit knows of each segment."""

import numpy as np

from etafast._arrays import Floats
from etafast._kernels.predictor import N_DAY_HOURS, N_LENGTH_CLASSES
from etafast.model.links import Forest, LinkModel
from etafast.model.terms import FOLDS, ROUTE_AXES, Axis
from etafast.model.training.bins import LEAST_RATIO
from etafast.model.training.noise import sums_without_fold
from etafast.model.training.regression import Regression

_ASSUMED_SPREAD = 0.5  # of log pace. A few segments say little of the next, so one such is added to them.
_LARGEST_VARIANCE = 9.0
_LONGEST = 10  # a bin's time counts as at most this many times its mean


def segment_logs(regression: Regression, baseline: Floats) -> Floats:
    """The log of each segment's expected time over that of h, which is given for each bin."""
    bins = regression.bins
    fitted, plain = (
        np.bincount(bins.segments, bins.counts * m) for m in (regression.expected[:, -1], baseline)
    )
    return np.log(fitted[plain > 0] / plain[plain > 0])


def link_model(regression: Regression, logs: Floats, n_segments: int) -> LinkModel:
    """The model of all eight fits, as yet with no trees, and the same noise on every segment."""
    bins, expected = regression.bins, regression.expected[:, -1].astype(float)
    folds = bins.folds

    def totals(means: Floats | float) -> Floats:
        """Over each segment's traversals in each fit, with a last row of zeros."""
        return sums_without_fold(bins.segments, folds, bins.counts * means, n_segments + 1)

    variance = min(float(logs.var() + _ASSUMED_SPREAD**2 / len(logs)), _LARGEST_VARIANCE)
    evidence = np.maximum(totals(1 / regression.law.relative_variance(expected)), 0)
    counts, seconds = totals(1.0), totals(np.minimum(bins.times, _LONGEST * expected))
    mean_logs = totals(bins.logs) / np.maximum(counts, 1)
    squares = np.maximum(totals(bins.log_squares) - counts * mean_logs**2, 0)
    limits = np.array([bins.places[:ROUTE_AXES].min(axis=1), bins.places[:ROUTE_AXES].max(axis=1)])
    limits[0, Axis.ROAD_CLASS] = -1
    limits[0, Axis.POPULARITY] = min(limits[0, Axis.POPULARITY], 1)
    return LinkModel(
        effects=regression.design.effects(regression.beta),
        limits=limits,
        forest=Forest.empty(),
        law=regression.law,
        segment_variance=variance,
        prior_shares=1 / (1 + variance * evidence),
        noise_factors=np.ones((n_segments + 1, FOLDS + 1)),
        mean_paces=np.log(np.maximum(seconds / np.maximum(totals(bins.base), 1e-9), LEAST_RATIO)),
        mean_log_paces=mean_logs,
        pace_spreads=np.sqrt((squares + _ASSUMED_SPREAD**2) / (counts + 1)),
        usual_factors=np.ones(n_segments + N_LENGTH_CLASSES),
        hour_factors=np.ones(N_DAY_HOURS),
    )
