"""Predicts the sample's trips as if they were new. The trees, the noise and the intervals learn from that."""

from dataclasses import dataclass, replace

import numpy as np

from etafast._arrays import Floats, Ints
from etafast._kernels import predictor
from etafast._runtime import thread_count
from etafast.model.calibration import Calibration, at_level
from etafast.model.fitted import Forecast
from etafast.model.links import LinkModel
from etafast.model.roads import Roads
from etafast.model.routes import Routes
from etafast.model.terms import FOLDS
from etafast.model.training.bins import Sample
from etafast.model.training.boosting import Boosting
from etafast.model.training.calibrating import calibration_of
from etafast.model.training.noise import noise_factors, refitted, sums_without_fold

_LARGEST_ERROR = 6.0  # in standard deviations, when correlations are measured
_UNTIMED_TRAVERSALS = 100_000  # to calibrate routes that lack a departure


@dataclass(frozen=True)
class Errors:
    """What a calibration learns from, a row for each trip. See `calibration_of`."""

    totals: Floats
    observed: Floats
    products: Floats
    departures: Floats

    @classmethod
    def of(
        cls, routes: Routes, times: Floats, seconds: Floats, variances: Floats, totals: Floats
    ) -> "Errors":
        limit = _LARGEST_ERROR * np.sqrt(variances)
        products = predictor.pair_products(routes.offsets, np.clip(times - seconds, -limit, limit))
        return cls(totals, routes.sums(times), products, routes.departures)

    def calibration(self, trips: Ints | slice = slice(None)) -> Calibration:
        return calibration_of(
            self.totals[trips], self.observed[trips], self.products[trips], self.departures[trips]
        )


class OutOfFold:
    """The sample as seen by the fits that left each trip's fold out.

    Attributes:
        links: The model of all eight fits, with the noise as learned here. Its trees are in `boosting`.
        calibration: From the trips as they were given, with their departures if they had any.
        forecast: Of each trip, at a level of 95%.
        seen: Each traversal's segment, or -1 where its fit had not seen it.
        alone: The regression's seconds for it, taken alone.
        regression_etas: And for each whole trip.
    """

    def __init__(self, sample: Sample, roads: Roads, links: LinkModel, thorough: bool) -> None:
        routes, folds, threads = sample.routes, sample.by_row(sample.folds), thread_count()
        left_out = sums_without_fold(sample.turns, folds, np.ones(len(folds)), len(roads.turns))
        turn_counts = roads.turn_counts[:, None] - left_out[:, FOLDS:] + left_out
        users = np.add.reduceat(turn_counts, np.searchsorted(roads.turns >> 32, np.arange(len(roads.labels))))
        self.seen = np.where(users[routes.segments, folds] > 0, routes.segments, -1)

        features, self.alone = predictor.new_features(len(folds)), np.empty(len(folds))
        kernel = links.compiled(roads, turn_counts)
        seconds, totals = kernel.expect(routes, threads, sample.folds, self.alone, features)
        self.regression_etas = routes.sums(seconds)
        self.boosting, seconds = Boosting.of(sample, features, seconds, thorough)

        kept = sample.mended.kept
        squares = (sample.mended.times[kept] / seconds[kept] - 1) ** 2
        law = refitted(links.law, seconds[kept], squares)
        squares /= law.relative_variance(seconds[kept])
        factors = noise_factors(routes.segments[kept], folds[kept], squares, len(roads.labels))
        self.links = replace(
            links, law=law, noise_factors=np.vstack([factors, np.maximum(factors.mean(axis=0), 1)])
        )
        self._sample, self._kernel = sample, self.links.compiled(roads, turn_counts)

        variances = self._kernel.total(routes, seconds, totals, threads, sample.folds)
        self.errors = Errors.of(routes, sample.mended.times, seconds, variances, totals)
        self.calibration = self.errors.calibration(np.flatnonzero(sample.scored))
        self.forecast = Forecast.of(routes, seconds, variances, totals, at_level((self.calibration,), 0.95))

    def untimed_calibration(self) -> Calibration:
        """From some of the trips, predicted without their departures."""
        sample = self._sample
        trips = np.flatnonzero(sample.scored)
        trips = trips[:: 1 + len(sample.given) // _UNTIMED_TRAVERSALS]
        routes, fits = (
            replace(sample.routes.take(trips), departures=np.full(len(trips), np.nan)),
            sample.folds[trips],
        )
        features = predictor.new_features(len(routes.segments))
        seconds, totals = self._kernel.expect(routes, thread_count(), fits, None, features)
        seconds *= self.boosting.factors(features, np.repeat(sample.halves[trips], routes.sizes))
        variances = self._kernel.total(routes, seconds, totals, thread_count(), fits)
        times = sample.mended.times[sample.routes.rows_of(trips)]
        return Errors.of(routes, times, seconds, variances, totals).calibration()
