"""From sums along a route to a trip's mean, deviation and quantiles, learned from errors out of fold."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from etafast._arrays import Floats, Mask, real_number
from etafast.errors import InputError
from etafast.model.training.loglinear import log_linear

LAGS = 2  # errors this near each other have their own correlation, and all others share one
N_SUMS = LAGS + 5  # rows in `Sums`
SCORES = np.linspace(-3, 3, 25)  # the normal scores at which quantiles are kept
N_FEATURES, N_CLASSES = 4, 3

_LONG_TAILS = 8  # degrees of freedom of the shape that is assumed until trips show another
_SHAPE_TRIPS = 40  # how many trips that assumption is worth
_POOLED_TRIPS = 400  # and how many the shape of all trips is worth to one class of duration


class Sums(NamedTuple):
    """Totals along each route.

    Attributes:
        expected: Of expected times.
        unlearned: Of expected times, each weighted by the share of its prior variance that remains.
        posterior: Of the posterior variances of expected times.
        products: Of σ_i·σ_j, the deviations of the noise: for i = j, at each lag, and for all other pairs.
    """

    expected: Floats
    unlearned: Floats
    posterior: Floats
    products: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Sums":
        """Undoes `np.vstack`."""
        return cls(rows[0], rows[1], rows[2], rows[3:])


def checked_level(level: object) -> float:
    if not 0 < (chance := real_number(level, "level")) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {chance:g}")
    return chance


def _features(sums: Sums, correlations: Floats) -> tuple[Floats, Floats]:
    """A row of features for each route, and its relative variance by the noise model."""
    noise = np.maximum(sums.products[0] + correlations @ sums.products[1:], sums.products[0] / 10)
    expected = np.maximum(sums.expected, 1e-9)
    variance = np.maximum(noise / expected**2, 1e-8)
    columns = np.ones(len(expected)), sums.unlearned / expected, np.log(expected), np.log(variance) / 2
    return np.column_stack(columns), variance + sums.posterior / expected**2


@dataclass(frozen=True)
class Calibration:
    """Corrections for routes of which the same is known: the date, the time of week, or neither.

    Attributes:
        correlations: Of two errors of one trip, at each lag and further apart.
        ranges: The least, mean and greatest of each feature.
        mean: The slopes in the features of the log of a factor on the expected time.
        scale: And of a factor on the deviation of log time.
        deviation: The standard deviation of time, over its mean times that scale.
        durations: The log expected time in the middle of the short, middling and long trips.
        quantiles: For each of those, the quantiles at SCORES of log(time / mean) / scale.
    """

    correlations: Floats
    ranges: Floats
    mean: Floats
    scale: Floats
    deviation: float
    durations: Floats
    quantiles: Floats

    @classmethod
    def of(cls, sums: Sums, observed: Floats, error_products: Floats, like_forecasts: Mask) -> "Calibration":
        """`error_products` are the totals of e_i·e_j that match `sums.products`.

        The mean is learned from all trips, and the spread and shape from the `like_forecasts` ones.
        """
        n = len(observed)
        weights = 1 / np.maximum(sums.products.sum(axis=0), 1e-18)
        # Each ratio starts from one trip's worth of independent errors.
        seen, modelled = error_products @ weights, sums.products @ weights
        seen[0], modelled = seen[0] + 1, modelled + np.append(1, np.full(LAGS + 1, 0.1))
        correlations = (seen[1:] / modelled[1:] * modelled[0] / seen[0]).clip([-0.5] * LAGS + [0], 1)

        features, variance = _features(sums, correlations)
        ranges = np.zeros((3, N_FEATURES))
        if n:
            ranges[:] = features.min(axis=0), features.mean(axis=0), features.max(axis=0)
            ranges[1, 0] = 0
        centred, ratios, scales = features - ranges[1], observed / sums.expected, np.sqrt(np.log1p(variance))
        mean, scale = np.zeros(N_FEATURES), np.zeros(N_FEATURES)
        # Long stops belong in the mean, but one wild trip must not move it: the cap grows with the evidence.
        cap = 3 + np.sqrt(n) / 4
        for _ in range(3):
            sizes = np.abs(np.log(np.maximum(ratios, 0.01)) - centred @ mean) * np.sqrt(np.pi / 2)
            scale = log_linear(
                centred, sizes / scales, np.where(like_forecasts, 1.5, 0), [0.7, 0.3, 0.1, 0.2], 5
            )
            scale[1] = max(scale[1], 0)  # Knowing less never narrows an interval.
            spread = scales * np.exp(centred @ scale)
            mean = log_linear(
                centred, ratios, spread**-2, [0.1, 0.05, 0.02, 0.02], cap * np.expm1(spread.clip(max=5))
            )
        ratios, spread = (ratios * np.exp(-centred @ mean))[like_forecasts], spread[like_forecasts]
        features, n = features[like_forecasts], len(ratios)
        squares = np.minimum(((ratios - 1) / spread) ** 2, 4 * cap**2)
        deviation = float(np.sqrt((squares.sum() + 8) / (n + 3)))

        errors = np.log(np.maximum(ratios, 0.01)) / spread
        freedom = np.clip(n - 1, 2, _LONG_TAILS)
        pooled = _blend(errors, special.stdtrit(freedom, special.ndtr(SCORES)), _SHAPE_TRIPS)
        classes = np.array_split(np.argsort(features[:, 2], kind="stable"), N_CLASSES)
        durations = np.sort([np.median(features[trips, 2]) if len(trips) else 0.0 for trips in classes])
        quantiles = np.array([_blend(errors[trips], pooled, _POOLED_TRIPS) for trips in classes])
        return cls(correlations, ranges, mean, scale, deviation, durations, quantiles)

    def widened(self, factor: float) -> "Calibration":
        return replace(self, scale=self.scale + np.log(factor) * (np.arange(N_FEATURES) == 0))

    def apply(self, sums: Sums, level: float) -> Floats:
        """Four rows: the mean, the standard deviation, and the ends of the interval."""
        features, variance = _features(sums, self.correlations)
        centred = features.clip(self.ranges[0], self.ranges[2]) - self.ranges[1]
        centred[:, 0] = 1
        mean = sums.expected * np.exp(centred @ self.mean)
        spread = np.sqrt(np.log1p(variance)) * np.exp(centred @ self.scale)
        ends = np.array([_interval(quantiles, level) for quantiles in self.quantiles])
        lower, upper = (np.interp(features[:, 2], self.durations, end) * spread for end in ends.T)
        return mean * np.array(
            [np.ones(len(mean)), self.deviation * spread, np.exp(lower), np.exp(upper.clip(max=30))]
        )


def _blend(errors: Floats, assumed: Floats, worth: float) -> Floats:
    """The quantiles of these errors at SCORES, drawn towards those assumed."""
    n = len(errors)
    if n < 2:
        return assumed
    # A sample says nothing of the tails beyond its extremes, where the assumed shape carries on from it.
    chances = special.ndtr(SCORES).clip(1 / (n + 1), n / (n + 1))
    beyond = assumed - np.interp(special.ndtri(chances), SCORES, assumed)
    return (n * (np.quantile(errors, chances, method="weibull") + beyond) + worth * assumed) / (n + worth)


def _interval(quantiles: Floats, level: float) -> tuple[float, float]:
    """The central interval of this chance, moved if need be so that it holds the mean."""
    below_mean = special.ndtr(np.interp(0, quantiles, SCORES))
    start = np.clip((1 - level) / 2, below_mean - level, below_mean)
    scores = special.ndtri(np.clip([start, start + level], 1e-16, 1 - 1e-16))
    slopes = (quantiles[[2, -1]] - quantiles[[0, -3]]) / (SCORES[2] - SCORES[0])
    beyond = scores - scores.clip(SCORES[0], SCORES[-1])
    lower, upper = np.interp(scores, SCORES, quantiles) + slopes * beyond
    return min(lower, 0), max(upper, 0)
