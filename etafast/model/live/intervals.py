"""How a route's live interval differs from its forecast one."""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats
from etafast.model.live.pools import BIN_AGES, DAY, RULE
from etafast.model.live.state import Posterior

_FASTEST = 0.25  # no ETA falls below this share of the forecast
_WIDTHS = (0.4, 3.0)  # the range of the factor on an interval's width
_TODAY_OR_EARLIER = np.eye(2)[(np.array(BIN_AGES)[:, 1] > DAY).astype(int)]  # a row for each bin
_PRIOR_TRIPS = 30  # what the usual scatter is worth to earlier days, and theirs to today
_MISSED = 0.025  # the share of the replayed trips that should lie beyond each end
_SIDES = np.array([[-1.0], [1.0]])  # the lower end and the upper
_SETTLING_TRIPS = 10  # today's trips that halve what the forecast allowed for an unknown day
# The slopes before any replay, and how far a replay may be expected to move them.
PRIOR_SLOPES = np.array([-0.7, 0.25, 0.5, 0.42, -0.03, 0.0])
_SLOPE_DEVIATIONS = np.array([0.5, 0.12, 0.5, 0.15, 0.06, 0.15])


@dataclass(frozen=True)
class Widths:
    """The log of the factor on each side of an interval is linear in features that are 0 with no rows.

    They are the share of the variance that the posterior explains, the variance that it adds, the
    size of the ETA's change, the scatter among recent trips, and whether many trips were observed at all.
    The last comes again with the sign of the side, since slow days lean a forecast's interval upward.

    Attributes:
        slopes: Of each feature.
        scatter: The usual mean square of trips' standardised residuals.
    """

    slopes: Floats
    scatter: float

    @classmethod
    def fit(cls, forecast: Floats, posterior: Posterior, scatter: Floats, observed: Floats) -> "Widths":
        """Regresses a high quantile of the factor that each side needed to hold each replayed trip."""
        squares, freedom = _by_day(scatter)
        usual = float((squares.sum() + 1) / (freedom.sum() + 1))
        features = cls(PRIOR_SLOPES, usual).features(forecast, posterior, scatter)
        features = features.reshape(-1, len(PRIOR_SLOPES))
        errors = np.log(np.maximum(observed / (forecast[0] * _growth(posterior)), 1e-3))
        reach = np.log(np.maximum(forecast[2:] / forecast[0], 1e-9))
        needed = np.log(np.maximum(errors * _SIDES / np.maximum(np.abs(reach), 1e-9), 1e-9)).ravel()
        slopes, precision = PRIOR_SLOPES, np.diag(_SLOPE_DEVIATIONS**-2)
        curvature = np.einsum("ni,nj->ij", features, features) / 8 + precision
        for _ in range(30):  # Gradient steps on the pinball loss, with its corner rounded.
            missed = 0.5 + np.tanh(10 * (needed - (features * slopes).sum(axis=1))) / 2
            pull = (features * (missed - _MISSED)[:, None]).sum(axis=0)
            slopes = slopes + np.linalg.solve(curvature, pull - precision @ (slopes - PRIOR_SLOPES))
        slopes[0] = min(slopes[0], 0)  # Knowing more never widens an interval.
        return cls(slopes, usual)

    def features(self, forecast: Floats, posterior: Posterior, scatter: Floats) -> Floats:
        """For each side, a row for each route."""
        variance = (forecast[1] / np.maximum(forecast[0], 1e-9)) ** 2
        share = posterior.explained / (posterior.explained + variance + 1e-12)
        squares, freedom = _by_day(scatter)
        squares, freedom = squares.T / self.scatter, freedom.T + _PRIOR_TRIPS
        today = (squares[0] + _PRIOR_TRIPS * (squares[1] + _PRIOR_TRIPS) / freedom[1]) / freedom[0]
        trips = scatter[:, 0].sum(axis=1)
        added = np.log1p(posterior.added / (variance + 1e-12))
        many = trips / (trips + 10)
        both = share, added, np.abs(np.log(_growth(posterior))), np.log(today), many
        return np.array([[*both, -many], [*both, many]]).transpose(0, 2, 1)

    def update(self, forecast: Floats, posterior: Posterior, scatter: Floats, unknown: Floats) -> Floats:
        """Turns the forecast's rows of eta, std, lower and upper into the live ones.

        `unknown` is the share of each forecast's variance that allows for a day unlike any in the history.
        """
        trips = scatter[:, 0, : RULE.today].sum(axis=1)
        factors = np.exp(self.features(forecast, posterior, scatter) @ self.slopes).clip(*_WIDTHS)
        factors *= np.sqrt(1 - unknown * trips / (trips + _SETTLING_TRIPS))
        figures = forecast * _growth(posterior)
        figures[1] *= factors.sum(axis=0) / 2
        figures[2:] *= np.maximum(forecast[2:] / np.maximum(forecast[0], 1e-9), 1e-9) ** (factors - 1)
        return figures


def _growth(posterior: Posterior) -> Floats:
    return np.maximum(1 + posterior.mean, _FASTEST)


def _by_day(scatter: Floats) -> tuple[Floats, Floats]:
    """For today and for earlier days, the sum of the trips' squares, and its degrees of freedom."""
    return scatter[:, 1] @ _TODAY_OR_EARLIER, np.maximum(scatter[:, 0] - 1, 0) @ _TODAY_OR_EARLIER
