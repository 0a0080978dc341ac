"""From totals along a route to a trip's mean, deviation and interval."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy import special

from etafast._arrays import Floats, real_number
from etafast._kernels.predictor import N_KINDS, N_TRIP_FEATURES
from etafast.errors import InputError

SCORES = np.linspace(-3, 3, 25)  # the normal scores at which quantiles are kept


class Total(IntEnum):
    """The columns of a route's totals, as in `totals` of csrc/model/forecast.h."""

    KIND = 0  # what is known of its departure: nothing, its time of week, or its date too
    WHOLENESS = 1  # 1 for a whole trip, and down to 0 for a route far shorter than any in the history
    CONGESTION = 2  # the mean effect of the time of week
    DATE_FACTOR = 3  # and that of the date, as a factor
    HOUR = 4  # its departure's place on the DAY axis
    EXPECTED = 5
    UNLEARNED = 6  # expected seconds, each weighted by the share of its prior variance that remains
    POSTERIOR = 7  # the posterior variances of the expected seconds
    PRODUCTS = 8  # from here, σ_i·σ_j of the noise: for i = j, at each lag, and for all other pairs


def checked_level(level: object) -> float:
    if not 0 < (chance := real_number(level, "level")) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {chance:g}")
    return chance


@dataclass(frozen=True)
class Calibration:
    """Corrections, learned from errors out of fold, for routes of one kind.

    A route's features are 1, its unlearned share, the logs of its expected time and of its relative
    deviation, and its congestion.

    Attributes:
        correlations: Of two errors of one trip, at each lag and further apart.
        ranges: The least, mean and greatest of each feature.
        mean: The slopes in the features of the log of a factor on the expected time.
        scale: And of a factor on the spread, which is the deviation of log time.
        deviation: The standard deviation of time, over its mean times that spread.
        floor: What is added to the square of the spread, for what all trips of an hour share, and for
            what a short history cannot show.
        hour_scales: The log of another factor on the spread, for each whole hour of the `DAY` axis.
        hour_variances: What is added to the floor at those hours, for a day unlike any in the history.
        durations: The log expected time in the middle of the short, middling and long trips.
        quantiles: For each of those, the quantiles at SCORES of log(time / mean) / spread.
    """

    correlations: Floats
    ranges: Floats
    mean: Floats
    scale: Floats
    deviation: float
    floor: float
    hour_scales: Floats
    hour_variances: Floats
    durations: Floats
    quantiles: Floats

    def adjusted(self, *, mean: float = 1.0, spread: float = 1.0, floor: float = 0.0) -> "Calibration":
        """With these factors on the mean and the spread, and this added to the floor."""
        first = np.arange(N_TRIP_FEATURES) == 0
        means, scales = self.mean + np.log(mean) * first, self.scale + np.log(spread) * first
        return replace(self, mean=means, scale=scales, floor=spread**2 * self.floor + floor)


def at_level(calibrations: tuple[Calibration, ...], level: float) -> bytes:
    """The kernel's `calibration` for each kind of departure. The last given serves the kinds after it."""
    parts = []
    for c in (*calibrations, *[calibrations[-1]] * N_KINDS)[:N_KINDS]:
        ends = np.array([_interval(quantiles, level) for quantiles in c.quantiles])
        parts += [c.correlations, *c.ranges, c.mean, c.scale, [c.deviation, c.floor]]
        parts += [c.hour_scales, c.hour_variances, c.durations, *ends.T]
    return np.concatenate(parts, dtype=float).tobytes()


def _interval(quantiles: Floats, level: float) -> tuple[float, float]:
    """The central interval of this chance, moved if need be so that it holds the mean."""
    below_mean = special.ndtr(np.interp(0, quantiles, SCORES))
    start = np.clip((1 - level) / 2, below_mean - level, below_mean)
    scores = special.ndtri(np.clip([start, start + level], 1e-16, 1 - 1e-16))
    slopes = (quantiles[[2, -1]] - quantiles[[0, -3]]) / (SCORES[2] - SCORES[0])
    beyond = scores - scores.clip(SCORES[0], SCORES[-1])
    lower, upper = np.interp(scores, SCORES, quantiles) + slopes * beyond
    return min(lower, 0), max(upper, 0)
