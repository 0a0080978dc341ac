"""How a route's live interval differs from its forecast one."""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats
from etafast.model.live.pools import DAY, RULE
from etafast.model.live.state import Posterior

_FASTEST = 0.25  # no ETA falls below this share of the forecast
_WIDTHS = (0.4, 3.0)  # the range of the factor on an interval's width
_TODAY_OR_EARLIER = np.eye(2)[(np.array(RULE.ages[1:]) > DAY).astype(int)]  # a row for each bin
_PRIOR_TRIPS = 30  # what the usual scatter is worth to earlier days, and theirs to today
_REPLAY_LEVEL = 0.95
# The slopes before any replay, and how far a replay may be expected to move them.
PRIOR_SLOPES = np.array([-0.7, 0.25, 0.5, 0.42, -0.03])
_SLOPE_DEVIATIONS = np.array([0.5, 0.12, 0.5, 0.15, 0.06])


@dataclass(frozen=True)
class Widths:
    """The log of the factor on an interval's width is linear in features that are 0 if nothing was observed.

    They are the share of the variance that the posterior explains, the variance that it adds, the
    size of the ETA's change, the scatter among recent trips, and whether many trips were observed at all.

    Attributes:
        slopes: Of each feature.
        scatter: The usual mean square of trips' standardised residuals.
    """

    slopes: Floats
    scatter: float

    @classmethod
    def fit(cls, forecast: Floats, posterior: Posterior, scatter: Floats, observed: Floats) -> "Widths":
        """Regresses the 95% quantile of the factor that each replayed trip would have needed."""
        squares, freedom = _by_day(scatter)
        usual = float((squares.sum() + 1) / (freedom.sum() + 1))
        features = cls(PRIOR_SLOPES, usual).features(forecast, posterior, scatter)
        errors = np.log(np.maximum(observed / (forecast[0] * _growth(posterior)), 1e-3))
        reach = np.log(np.maximum(np.where(errors > 0, forecast[3], forecast[2]) / forecast[0], 1e-9))
        needed = np.log(np.maximum(np.abs(errors), 1e-9) / np.maximum(np.abs(reach), 1e-9))
        slopes, precision = PRIOR_SLOPES, np.diag(_SLOPE_DEVIATIONS**-2)
        curvature = np.einsum("ni,nj->ij", features, features) / 4 + precision
        for _ in range(30):  # Gradient steps on the pinball loss, with its corner rounded.
            missed = 0.5 + np.tanh(10 * (needed - (features * slopes).sum(axis=1))) / 2
            pull = (features * (missed - 1 + _REPLAY_LEVEL)[:, None]).sum(axis=0)
            slopes = slopes + np.linalg.solve(curvature, pull - precision @ (slopes - PRIOR_SLOPES))
        slopes[0] = min(slopes[0], 0)  # Knowing more never widens an interval.
        return cls(slopes, usual)

    def features(self, forecast: Floats, posterior: Posterior, scatter: Floats) -> Floats:
        """A row for each route."""
        variance = (forecast[1] / np.maximum(forecast[0], 1e-9)) ** 2
        share = posterior.explained / (posterior.explained + variance + 1e-12)
        squares, freedom = _by_day(scatter)
        squares, freedom = squares.T / self.scatter, freedom.T + _PRIOR_TRIPS
        today = (squares[0] + _PRIOR_TRIPS * (squares[1] + _PRIOR_TRIPS) / freedom[1]) / freedom[0]
        trips = scatter[:, 0].sum(axis=1)
        added = np.log1p(posterior.added / (variance + 1e-12))
        return np.array(
            [share, added, np.abs(np.log(_growth(posterior))), np.log(today), trips / (trips + 10)]
        ).T

    def update(self, forecast: Floats, posterior: Posterior, scatter: Floats) -> Floats:
        """Turns the forecast's rows of eta, std, lower and upper into the live ones."""
        factor = np.exp(self.features(forecast, posterior, scatter) @ self.slopes).clip(*_WIDTHS)
        figures = forecast * _growth(posterior)
        figures[1] *= factor
        figures[2:] *= np.maximum(forecast[2:] / np.maximum(forecast[0], 1e-9), 1e-9) ** (factor - 1)
        return figures


def _growth(posterior: Posterior) -> Floats:
    return np.maximum(1 + posterior.mean, _FASTEST)


def _by_day(scatter: Floats) -> tuple[Floats, Floats]:
    """For today and for earlier days, the sum of the trips' squares, and its degrees of freedom."""
    return scatter[:, 1] @ _TODAY_OR_EARLIER, np.maximum(scatter[:, 0] - 1, 0) @ _TODAY_OR_EARLIER
