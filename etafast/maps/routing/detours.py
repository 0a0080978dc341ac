"""How much longer than the quickest offered path the history's drivers took from A to B."""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats

FEWEST_TRIPS = 30

# A trip that took over this many times its quickest path was a round trip or made calls on the way. In the
# mean and the standard deviation it counts as this long, and in the interval as it was.
_LONGEST_RATIO = 3.0
# A path of fewer seconds than this counts as this long in the variance of detours.
_SHORTEST = 30.0


@dataclass(frozen=True)
class Detours:
    """Turns the model's figures for the quickest path into those of a journey between its ends.

    A journey's ETA is `factor` times the path's. The logarithm of its time has the spread
    sqrt((std / eta)² + variance / eta): the path's own, and that of detours, which add up along the way.

    Attributes:
        errors: The history's log(time / ETA), each over its spread.
        deviation: The root mean square of its (time / ETA - 1), each over its spread.
    """

    factor: float
    variance: float
    errors: Floats
    deviation: float

    @classmethod
    def of(cls, times: Floats, etas: Floats, stds: Floats) -> "Detours":
        """From trips' times, and the model's figures for the quickest path between the ends of each."""
        capped = np.minimum(times, _LONGEST_RATIO * etas)
        factor = float(capped.sum() / etas.sum())
        ratios = capped / (factor * etas)
        unexplained = np.mean(np.log(ratios) ** 2 - (stds / etas) ** 2)
        variance = float(max(unexplained, 0) / np.mean(1 / np.maximum(etas, _SHORTEST)))
        spreads = _spreads(etas, stds, variance)
        deviation = float(np.sqrt(np.mean(((ratios - 1) / spreads) ** 2)))
        return cls(factor, variance, np.log(times / (factor * etas)) / spreads, deviation)

    def apply(self, figures: Floats, level: float) -> Floats:
        """Rows of eta, std, lower and upper for journeys, given those of their quickest paths."""
        etas, stds, lower, upper = figures
        spreads, tail = _spreads(etas, stds, self.variance), (1 - level) / 2
        low, high = np.quantile(self.errors, [tail, 1 - tail], method="weibull")
        means = self.factor * etas
        # Not knowing the path leaves at least the doubt that there is on a known one, which matters at levels
        # beyond what the sample can show.
        lower = np.minimum(means * np.exp(low * spreads), self.factor * lower)
        upper = np.maximum(means * np.exp(high * spreads), self.factor * upper)
        return np.array(
            [means, np.maximum(means * spreads * self.deviation, self.factor * stds), lower, upper]
        )


def _spreads(etas: Floats, stds: Floats, variance: float) -> Floats:
    relative = np.divide(stds, etas, out=np.zeros(len(etas)), where=etas > 0)
    return np.sqrt(relative**2 + variance / np.maximum(etas, _SHORTEST) + 1e-12)
