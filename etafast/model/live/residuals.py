"""What the forecast leaves over in an observed traversal, and how much that says of the traffic."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from etafast._arrays import Floats, Ints, Mask

_MAX_DEVIATIONS = 8.0  # a residual is capped at this many standard deviations,
_LOWEST_CAP = 1.5  # but never below this share of the usual time
# A row is no news of traffic if it took this many times as long as usual, and this many seconds more.
_WILD_FACTOR, _WILD_SECONDS = 10.0, 900.0
_MIN_VARIANCE = 1e-3  # relative; it bounds the weight of one row
_SENSITIVITIES = (0.5, 2.5)
_SENSITIVITY_POWER = 0.35
_FITTED_ROWS = 20_000
_PRIOR_ROWS = 50  # how many rows it is worth to assume that the ends of trips are like their middles


class Residuals(NamedTuple):
    """For each row: its estimate of the effects that it felt, that estimate's precision, and if it counts."""

    values: Floats
    weights: Floats
    usable: Mask


@dataclass(frozen=True)
class Scaling:
    """The log of a traversal's typical relative variance, as a line in the log of its usual seconds.

    A road whose times vary more than is typical also reacts more to the traffic of the moment. That
    factor is its sensitivity.
    """

    intercept: float
    slope: float

    @classmethod
    def fit(cls, seconds: Floats, variances: Floats) -> "Scaling":
        """Fits the line to these traversals."""
        stride = 1 + len(seconds) // _FITTED_ROWS
        x, y = np.log(seconds[::stride]), np.log(_relative(seconds[::stride], variances[::stride]))
        slope = np.mean((x - x.mean()) * y) / (x.var() + 0.01)
        return cls(float(y.mean() - slope * x.mean()), float(slope))

    def sensitivities(self, seconds: Floats, variances: Floats) -> Floats:
        """The share by which each traversal lengthens for each unit of the effects on it."""
        typical = np.exp(self.intercept + self.slope * np.log(np.maximum(seconds, 1e-9)))
        return ((_relative(seconds, variances) / typical) ** _SENSITIVITY_POWER).clip(*_SENSITIVITIES)

    def residuals(self, times: Floats, seconds: Floats, variances: Floats) -> Residuals:
        """Compares observed times with the usual seconds and variances of their rows."""
        relative, sensitivities = _relative(seconds, variances), self.sensitivities(seconds, variances)
        caps = np.maximum(_MAX_DEVIATIONS * np.sqrt(relative), _LOWEST_CAP)
        excess = np.minimum(times / np.maximum(seconds, 1e-9) - 1, caps)
        wild = np.maximum(times, seconds) > _WILD_FACTOR * np.minimum(times, seconds) + _WILD_SECONDS
        return Residuals(excess / sensitivities, sensitivities**2 / relative, ~wild & np.isfinite(relative))


def end_weights(found: Residuals, offsets: Ints) -> Floats:
    """The mean square of standardised residuals within trips, over that of their first and last rows."""
    places, long = np.zeros(len(found.values), int), np.diff(offsets) > 1
    places[offsets[:-1][long]], places[offsets[1:][long] - 1] = 1, 2
    places, squares = places[found.usable], (found.values**2 * found.weights)[found.usable]
    counts, totals = np.bincount(places, minlength=3), np.bincount(places, squares, 3)
    within = (totals[0] + 1) / (counts[0] + 1)
    return np.minimum(within * (counts + _PRIOR_ROWS) / (totals + _PRIOR_ROWS * within), 1)[1:]


def _relative(seconds: Floats, variances: Floats) -> Floats:
    return np.maximum(variances / np.maximum(seconds, 1e-9) ** 2, _MIN_VARIANCE)
