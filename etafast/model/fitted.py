"""A fitted model, and how it predicts. It never changes, so threads may share it."""

from dataclasses import dataclass, replace

import numpy as np

from etafast._arrays import Floats, Ids, Ints
from etafast.model.calibration import LAGS, N_SUMS, Calibration, Sums
from etafast.model.noise import NoiseLaw
from etafast.model.roads import Roads
from etafast.model.summary import Summary
from etafast.model.terms import Axis, Effects, Scope, Traversals
from etafast.model.training.first_pass import check_table, departures_of
from etafast.model.training.partitions import chunks, table_part
from etafast.table import TripTable
from etafast.trips import Trips, trip_sums

# A route's last axis says what is known of its departure. Each has its own calibration, in this order.
LAST_AXES = (Axis.TRIP_LENGTH, Axis.WEEK, Axis.DATE)

_ROWS_AT_ONCE = 1 << 16  # bounds the working memory


@dataclass(frozen=True)
class LinkModel:
    """The mean and variance of each traversal, from the final fit or from one for each fold.

    Attributes:
        limits: The least and greatest place seen on each route axis. Curves are level beyond them.
        noise_factors: Each segment's variance over the law's. The last row is for a segment never seen.
        prior_shares: The share of each segment's prior variance that the trips have left, in the same rows.
        segment_variance: That prior variance, of the log of a segment's pace.
    """

    effects: Effects
    limits: Floats
    law: NoiseLaw
    noise_factors: Floats
    prior_shares: Floats
    segment_variance: float

    def expect(self, routes: Traversals, departures: Floats, last_axes: Ids, folds: Ids | int = 0) -> Floats:
        """Each traversal's expected seconds."""
        # The prior is on log time, so its mean time lies above its median.
        unseen = np.where(routes.groups[Scope.SEGMENT] < 0, np.exp(self.segment_variance / 2), 1)
        routes = replace(self.within_limits(routes), base=routes.base * unseen)
        return self.effects.drive(routes, departures, last_axes, folds)

    def within_limits(self, routes: Traversals) -> Traversals:
        return replace(routes, places=routes.places.clip(self.limits[0, :, None], self.limits[1, :, None]))

    def deviations(self, expected: Floats, segments: Ids, folds: Ids | int = 0) -> Floats:
        """Each traversal's standard deviation about its true mean."""
        return expected * np.sqrt(self.law.relative_variance(expected) * self.noise_factors[segments, folds])

    def sums(self, trips: Trips, expected: Floats, segments: Ids, folds: Ids | int = 0) -> Sums:
        prior_shares = self.prior_shares[segments, folds]
        return Sums(
            trip_sums(trips, expected),
            trip_sums(trips, expected * prior_shares),
            trip_sums(trips, expected**2 * np.expm1(self.segment_variance * prior_shares)),
            pair_products(trips, self.deviations(expected, segments, folds)),
        )


def pair_products(trips: Trips, values: Floats) -> Floats:
    """Each trip's totals of v_i·v_j: over i = j, over each lag up to LAGS, and over all other pairs."""
    left = np.repeat(trips.offsets[1:], np.diff(trips.offsets)) - np.arange(len(values))
    near = [trip_sums(trips, values**2)]
    near += [
        2 * trip_sums(trips, values * np.roll(values, -lag) * (left > lag)) for lag in range(1, LAGS + 1)
    ]
    return np.array([*near, trip_sums(trips, values) ** 2 - sum(near)])


@dataclass(frozen=True)
class FittedModel:
    """`timezone` is the one that the history's entry times were moved to, if any."""

    roads: Roads
    links: LinkModel
    calibrations: tuple[Calibration, ...]
    summary: Summary
    timezone: str | None = None

    @property
    def timed(self) -> bool:
        """Whether it was learned with departure times."""
        return len(self.calibrations) > 1

    def predict(self, table: TripTable, level: float) -> tuple[Floats, Ints]:
        """Rows of eta, std, lower and upper, and the traversals of unseen segments, for each route."""
        check_table(table)
        numbers = self.roads.numbers(table.segment_ids)
        departures = departures_of(table) if self.timed else np.full(len(table), np.nan)
        last_axes = self.links.effects.last_axes(departures)
        totals, unseen = np.empty((N_SUMS, len(table))), np.zeros(len(table), np.int64)
        for chunk in chunks(table, _ROWS_AT_ONCE):
            part = table_part(table, chunk)
            routes = self.roads.describe(part, numbers)
            segments = routes.groups[Scope.SEGMENT]
            expected = self.links.expect(routes, departures[chunk], last_axes[chunk])
            totals[:, chunk] = np.vstack(self.links.sums(part.trips, expected, segments))
            unseen[chunk] = trip_sums(part.trips, (segments < 0).astype(float))
        figures = np.empty((4, len(table)))
        for axis, calibration in zip(LAST_AXES, self.calibrations, strict=False):
            if (chosen := last_axes == axis).any():
                figures[:, chosen] = calibration.apply(Sums.of(totals[:, chosen]), level)
        return figures, unseen
