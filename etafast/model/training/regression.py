"""A hierarchical log-linear regression, with the variance of each term chosen by cross-validation.

A bin's expected time is m = base × exp(Xβ). Each round solves with Q = XᵀWX + I/τ² for a
step in β, with weights and residuals taken at the current m. Eight fits run side by side: fit k
leaves fold k out, and the last sees every trip.
"""

from functools import partial

import numpy as np

from etafast._arrays import Floats, Singles
from etafast._sums import exact_sums
from etafast.model.noise import NoiseLaw, sums_without_fold
from etafast.model.terms import Axis, Scope, Term
from etafast.model.training.bins import Bins, Sample
from etafast.model.training.design import Design
from etafast.model.training.first_pass import FOLDS
from etafast.model.training.partitions import Partitions
from etafast.model.training.sums import Records
from etafast.trips import trip_sums

CAP = 4.0  # standard deviations above the expected time

# How far the log of a term's variance may move in each round of tuning.
_STRIDES = (1.2, 1.2, 1.0, 0.9, 0.7, 0.5, 0.4)
_ROUGH = (0.2, 6)  # the tolerance and most steps of a solve while the variances still move
_FINE = (0.1, 10)
_FEW_BINS = 100_000  # below this, there is time for closer solves and more rounds
_THOROUGH = 8  # how many times closer a thorough solve is
_TRIP_NOISE_POWER = 0.75  # between errors that are independent along a trip and errors that are shared


class Regression:
    """The state of the eight fits.

    Attributes:
        variances: τ² of each term.
        beta: The effects, a column for each fold.
        expected: m for each bin, a column for each fold.
    """

    def __init__(self, bins: Bins, design: Design, start: Floats, thorough: bool) -> None:
        self.bins, self.design, self._matrix = bins, design, design.matrix()
        self.sampled = bins.sampled
        self.folds = bins.folds[self.sampled]
        self._counts, self._times, self._base = (
            column.astype(np.float32)[:, None] for column in (bins.counts, bins.times, bins.base)
        )
        self.beta = np.zeros((len(design.knots), FOLDS + 1), np.float32)
        self.beta[: len(start)] = start[:, None]
        self._adjoint = np.zeros_like(self.beta)
        self._update()

        between, within = _variance_parts(bins, self.expected[:, -1])
        seconds = np.exp(np.average(np.log(self.expected[:, -1]), weights=bins.counts))
        self.law = NoiseLaw(float(seconds), within, -0.5)
        self.variances = np.array([_first_variance(term, between, within) for term in design.terms])
        self._largest_variance = 2 * (between + within)
        self._ease = float(np.clip(_FEW_BINS / len(bins.keys), 1, 8))
        self._strides = np.repeat(_STRIDES, 2 if self._ease > 2 else 1)
        self._ease *= _THOROUGH if thorough else 1

    def run(self, sample: Partitions, n_trips: int) -> None:
        self._step(_ROUGH, on_logs=True)
        for _ in range(2):
            self._step(_ROUGH)
            self.law = self.law.refitted(*self.held_out_squares())
        for stride in self._strides:
            self._step(_ROUGH)
            self._tune(sample, stride * n_trips / (n_trips + 30))
        for _ in range(3):
            self._step(_FINE)

    def held_out(self) -> Floats:
        """m for each bin of the sample, from the fold that did not see it."""
        return self.expected[self.sampled, self.folds].astype(float)

    def held_out_squares(self) -> tuple[Floats, Floats]:
        """Those, and the squared relative error of one traversal that each bin implies."""
        expected = self.held_out()
        errors = self.bins.times[self.sampled] / expected - 1
        return expected, self.bins.counts[self.sampled] * errors**2

    def restore_stops(self, n_segments: int) -> tuple[int, float]:
        """Gives a segment back the time that the cap took from it, where that happened again and again.

        Returns the number of traversals capped, and the share of all time that was above the cap.
        """
        bins, expected = self.bins, self.expected[:, -1].astype(float)
        deviation = expected * np.sqrt(self.law.relative_variance(expected) / bins.counts)
        above = bins.counts * np.maximum(bins.times - expected - CAP * deviation, 0)
        # The more traversals a segment has, the longer a stop that its mean can take in.
        limit = 2 * bins.counts * deviation * np.sqrt(np.bincount(bins.segments, bins.counts))[bins.segments]
        stops, lost, total = (
            sums_without_fold(bins.segments, bins.folds, values, n_segments)
            for values in (above > 0, np.minimum(above, limit), bins.counts * expected)
        )
        trust = np.maximum(stops - 1, 0) / (stops + 2)
        term = self.design.terms.index(Term(Scope.SEGMENT, Axis.FLAT))
        segments, first = np.unique(bins.segments, return_index=True)
        restored = np.log1p(trust * lost / np.maximum(total, 1e-9))
        self.beta[self.design.columns[first, term]] += restored[segments]
        self._update()
        share = above.sum() / max((bins.counts * bins.times).sum(), 1e-9)
        return int(bins.counts[above > 0].sum()), float(share)

    def _update(self) -> None:
        logs = self._matrix.gather(self.beta).clip(-20, 20)
        self.expected: Singles = np.exp(logs, out=logs) * self._base

    def _solve(self, rhs: Singles, effort: tuple[float, int]) -> Singles:
        """Q⁻¹·rhs, with the Q of the latest step."""
        tol, steps = effort
        return self._matrix.solve(
            self._weights, self._ridge, self._inverse, rhs, tol / self._ease, int(steps * self._ease)
        )

    def _step(self, effort: tuple[float, int], *, on_logs: bool = False) -> None:
        """One Newton step. The first is taken `on_logs`, which copes with a start that is far off."""
        weights: Singles = self._counts / self.law.relative_variance(self.expected)
        ratios = self._times / self.expected
        if on_logs:
            residuals = np.log(np.maximum(ratios, 0.01))
        else:
            residuals = np.minimum(ratios - 1, CAP / np.sqrt(weights))
        weights[self.sampled, self.folds] = 0
        self._ridge = np.repeat(1 / self.variances, np.diff(self.design.bounds)).astype(np.float32)
        rhs = self._matrix.scatter(weights * residuals)
        rhs -= self._ridge[:, None] * self.beta
        if not on_logs:
            # Where a time is far above m, the loss curves more than its weight says, and a step overshoots.
            weights *= np.maximum(1 + residuals / 2, 1)
        self._weights = weights
        self._inverse = 1 / (self._matrix.scatter(weights, squares=True) + self._ridge[:, None])
        self._inverse[self.design.idle] = 0
        self.beta += self._solve(rhs, effort)
        self._update()

    def _tune(self, sample: Partitions, stride: float) -> None:
        """Moves each τ² the way that lowers the error of whole trips out of fold, if the folds agree.

        With g the slope of that error in β, its slope in log τ² is (Q⁻¹g)ᵀβ/τ² over the term's columns.
        """
        factors = self.held_out() / self.bins.base[self.sampled]
        observed, predicted = sample.sum(_totals, factors).sorted()
        if not observed.any():
            return
        level = np.minimum(observed, 3 * predicted).sum() / predicted.sum()
        scale = np.abs(_errors(observed, level * predicted)).clip(max=10 * np.sqrt(predicted)).mean()
        pull = sample.sum(_pull, factors, level, scale + 1e-9)
        held_out = self.held_out() * self.bins.counts[self.sampled]
        pull -= held_out * pull.sum() / held_out.sum()  # The overall level is put right afterwards.
        rows = -self._weights * self._matrix.gather(self._adjoint)
        rows[self.sampled, self.folds] = pull
        self._adjoint += self._solve(
            self._matrix.scatter(rows) - self._ridge[:, None] * self._adjoint, _ROUGH
        )
        gains = np.add.reduceat(self._adjoint * self.beta, self.design.bounds[:-1]).astype(float)
        agreement = gains.sum(axis=1) / np.sqrt((gains**2).sum(axis=1) + 1e-30)
        moved = self.variances * np.exp(stride * np.clip(agreement / 1.5, -1, 1))
        self.variances[1:] = np.minimum(moved[1:], self._largest_variance)  # The first is the overall level.


def _variance_parts(bins: Bins, expected: Singles) -> tuple[float, float]:
    """The variance of log(time / expected) between segments and within them, by moments."""
    logs = np.log(np.maximum(bins.times / expected, 0.01))
    _, segments, sizes = np.unique(bins.segments, return_inverse=True, return_counts=True)
    counts = np.bincount(segments, bins.counts)
    means = np.bincount(segments, bins.counts * logs) / counts
    # One made-up observation in each keeps a history of a single trip from giving zero.
    within = (np.sum(bins.counts * (logs - means[segments]) ** 2) + 0.1) / (np.sum(sizes - 1) + 1)
    between = (np.sum((means - means.mean()) ** 2) + 0.1) / len(means)
    return float(max(between - np.mean(within / counts), between / 4)), float(within)


def _first_variance(term: Term, between: float, within: float) -> float:
    """Segments are taken to differ from the start. Anything else must earn its variance in validation."""
    if term == Term(Scope.CITY, Axis.FLAT):
        return 1.0
    if term == Term(Scope.SEGMENT, Axis.FLAT):
        return between
    if term.axis == Axis.LENGTH or (term.axis == Axis.FLAT and term.scope != Scope.TURN):
        return between / 8
    return within / (12 if term.scope >= Scope.STRETCH else 36)


def _errors(observed: Floats, predicted: Floats) -> Floats:
    return (observed - predicted) / np.maximum(predicted, 1e-9) ** _TRIP_NOISE_POWER


def _expected(sample: Sample, factors: Floats) -> Floats:
    return factors[sample.bins] * sample.routes.base * sample.kept


def _totals(sample: Sample, factors: Floats) -> Records:
    """Each trip's observed and predicted seconds."""
    sums = partial(trip_sums, sample.table.trips)
    return Records(np.array([sums(sample.times), sums(_expected(sample, factors))]))


def _pull(sample: Sample, factors: Floats, level: float, scale: float) -> Floats:
    """Minus the slope, in each bin's log m, of a Huber loss on whole trips."""
    observed, predicted = _totals(sample, factors).columns
    predicted = np.maximum(level * predicted, 1e-9)
    slopes = np.clip(_errors(observed, predicted) / scale, -3, 3) / (scale * predicted**_TRIP_NOISE_POWER)
    rows = np.repeat(slopes, np.diff(sample.routes.offsets)) * _expected(sample, factors)
    return exact_sums(sample.bins[sample.kept], rows[sample.kept], len(factors))
