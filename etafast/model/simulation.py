"""A made-up town whose true parameters are known, for examples and tests."""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats
from etafast.network import grid
from etafast.sampling import sample_trips
from etafast.table import TripTable
from etafast.trips import Trips, trip_sums

_FIRST_MONDAY = 1_709_510_400  # 2024-03-04
_DAY = 86_400


@dataclass(frozen=True)
class Town:
    """Streets on a grid, with two rush hours each weekday. The seed fixes the streets.

    Attributes:
        blocks: The blocks along each side.
        speed: The median speed outside the rush hours, in m/s.
        spread: The standard deviation of the log of a segment's pace.
        rush: How much is added to log time at 08:00 and 17:00.
        driver: The standard deviation of the log of a factor that a whole trip shares.
        noise: The relative standard deviation of a traversal expected to take 30 s.
        noise_power: The power of expected time that the noise's standard deviation grows with.
    """

    blocks: int = 8
    speed: float = 11.0
    spread: float = 0.3
    rush: float = 0.4
    driver: float = 0.08
    noise: float = 0.25
    noise_power: float = 0.75
    seed: int = 0

    def trips(self, n: int, seed: int = 0, days: range = range(14)) -> tuple[TripTable, Floats]:
        """Trips on these days, counted from a Monday, and the true mean time of each."""
        net, streets = grid(self.blocks), np.random.default_rng([self.seed, 0])
        lengths = np.rint(streets.lognormal(np.log(300), 0.5, net.n_segments))
        paces = streets.lognormal(-np.log(self.speed), self.spread, net.n_segments)

        routes, random = sample_trips(net, n, seed=seed), np.random.default_rng([seed, 1])
        hours = np.where(
            random.random(n) < 0.5, random.normal(random.choice([8, 17], n), 1), random.uniform(5, 23, n)
        )
        clock = np.rint(_FIRST_MONDAY + _DAY * random.choice(days, n) + 3600 * hours)
        drivers = random.lognormal(-(self.driver**2) / 2, self.driver, n)
        sizes = np.diff(routes.offsets)
        means, times, entries = np.empty((3, len(routes.segments)))
        for step in range(sizes.max(initial=0)):
            driving = np.flatnonzero(sizes > step)
            rows = routes.offsets[driving] + step
            means[rows] = (lengths * paces)[routes.segments[rows]] * self._congestion(clock[driving])
            variance = self.noise**2 * (means[rows] / 30) ** (2 * self.noise_power - 2)
            times[rows] = np.round(means[rows] * drivers[driving] * random.gamma(1 / variance, variance), 1)
            entries[rows] = np.rint(clock[driving])
            clock[driving] += times[rows]
        table = TripTable(
            Trips(routes.offsets, routes.segments, times, net.n_segments),
            np.arange(1, n + 1).astype(str).astype(object),
            np.arange(net.n_segments).astype(str).astype(object),
            lengths[routes.segments],
            entries,
        )
        return table, trip_sums(routes, means)

    def _congestion(self, clock: Floats) -> Floats:
        day, second = np.divmod(clock - _FIRST_MONDAY, _DAY)
        peaks = sum(np.exp(-((second / 3600 - hour) ** 2) / 2) for hour in (8, 17))
        return np.exp(self.rush * peaks * (day % 7 < 5))
