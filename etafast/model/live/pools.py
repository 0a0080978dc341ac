"""Pools: the few weighted means of residuals through which a route sees the observed rows."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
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
        same_hour: One more bin takes the rows that ended within this many seconds of the route's time of
            day, on earlier like days. Those are all weekdays, or all days of the weekend.
        day_weights: Factors on the weights of those rows, from yesterday back. Nearness in time of day
            gives another, which falls from 1 to 0.
        variances: For each bin, a rough variance of one group's effect. It only shapes the weights, so
            a poor value loses some precision and biases nothing.
        driver_variance: The same for a driver's effect.
        under_way: A route's trip is under way if one of its rows ended at most this many seconds before.
        end_weights: Factors on the weights of a trip's first row and of its latest. Starting and stopping
            add to their noise, by an amount that `fit` measures.
        usual_deviations: What one row has beyond this many standard deviations adds to its pool's noise.
        today: How many of the bins show whether today is unusual.
        unrest: The mean residual today that doubles the variances of the roads' effects.
        city_samples: In each bin, the trips of at most this many rows are read, city-wide.
        route_samples: The same for rows on the route's own stretches.
        group_samples: The groups of this many rows in each bin are modelled, besides the route's own.
    """

    ages: tuple[float, ...] = (0, HOUR / 4, 3 * HOUR / 4, 2.5 * HOUR, 8 * HOUR, 2 * DAY, 14 * DAY)
    same_hour: float = 0.4 * HOUR
    day_weights: tuple[float, ...] = tuple(0.65**day for day in range(8))
    variances: tuple[float, ...] = (0.25, 0.16, 0.08, 0.04, 0.016, 0.016, 0.025)
    driver_variance: float = 0.005
    under_way: float = HOUR
    end_weights: tuple[float, ...] = (1.0, 1.0)
    usual_deviations: float = 5.0
    today: int = 3
    unrest: float = 0.08
    city_samples: int = 64
    route_samples: int = 160
    group_samples: int = 16


RULE = PoolingRule()
BINS = len(RULE.variances)
# There is a pool for each level and bin, and a last one for the route's own trip.
POOL_LEVELS = np.arange(LEVELS * BINS + 1) // BINS
# The range of ages that each bin and each pool stands for. The rows of a trip under way count as the newest.
BIN_AGES = (*pairwise(RULE.ages), (DAY, 7 * DAY))
POOL_AGES = np.array([*BIN_AGES * LEVELS, BIN_AGES[0]], float).T
AT_SAME_HOUR = np.arange(LEVELS * BINS + 1) % BINS == BINS - 1


class Pools(NamedTuple):
    """What had been observed by the departures of some routes. The first axis is the route.

    Attributes:
        means: Each pool's weighted mean residual.
        noise: The variance that independent errors give that mean; zero where the pool is empty.
        overlaps: For each scope, the sum over its groups of vvᵀ, where v holds each pool's weight on the
            group and then the route's.
        scatter: For each bin, the number of trips. Then for each bin, the sum of the squares of the trips'
            mean residuals about the bin's mean, in units of their variances.
        unrest: The factor on the overlaps of roads. It is above 1 while the traffic is unusual.
    """

    means: Floats
    noise: Floats
    overlaps: Floats
    scatter: Floats
    unrest: Floats
