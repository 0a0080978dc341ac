"""Pools: the few weighted means of residuals through which a route sees the observed rows."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from etafast._arrays import Floats

HOUR, DAY = 3600.0, 86_400.0


class Scope(IntEnum):
    """What an effect belongs to. The first four are nested groups of roads, which the pools follow."""

    SEGMENT = 0
    STRETCH = 1
    AREA = 2
    CITY = 3
    RARE_SEGMENT = 4  # a segment again, in proportion to how little the fit saw of it
    DRIVER = 5


LEVELS = Scope.CITY + 1


@dataclass(frozen=True)
class PoolingRule:
    """Which rows go into which pool, and with what weight.

    Attributes:
        ages: The edges of the bins of age, in seconds. Older rows play no part.
        variances: For each bin, a rough variance of one group's effect. It only shapes the weights, so
            a poor value loses some precision and biases nothing.
        driver_variance: The same for a driver's effect.
        under_way: A route's trip is under way if one of its rows ended at most this many seconds before.
        city_samples: In each bin, the trips of at most this many rows are read, city-wide.
        route_samples: The same for rows on the route's own stretches.
    """

    ages: tuple[float, ...] = (0, HOUR / 4, 3 * HOUR / 4, 2.5 * HOUR, 8 * HOUR, 2 * DAY, 14 * DAY)
    variances: tuple[float, ...] = (0.03, 0.02, 0.01, 0.005, 0.002, 0.002)
    driver_variance: float = 0.01
    under_way: float = HOUR
    city_samples: int = 64
    route_samples: int = 160


RULE = PoolingRule()
BINS = len(RULE.variances)
# There is a pool for each level and bin, and a last one for the route's own trip.
POOL_LEVELS = np.arange(LEVELS * BINS + 1) // BINS
# The range of ages that each pool stands for. The rows of a trip under way count as the newest.
POOL_AGES = np.array([[*RULE.ages[:-1] * LEVELS, 0], [*RULE.ages[1:] * LEVELS, RULE.ages[1]]], float)


class Pools(NamedTuple):
    """What had been observed by the departures of some routes. The first axis is the route.

    Attributes:
        means: Each pool's weighted mean residual.
        noise: The variance that independent errors give that mean; zero where the pool is empty.
        overlaps: For each scope, the sum over its groups of vvᵀ, where v holds each pool's weight on the
            group and then the route's.
        moments: For each bin, the number of trips and the totals of p, pr and pr², where r is a trip's
            mean residual and p is the precision of r.
    """

    means: Floats
    noise: Floats
    overlaps: Floats
    moments: Floats
