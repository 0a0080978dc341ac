"""The hierarchical log-linear regression: Newton steps for its effects, given the variance of each term.

A bin's expected time is m = base × exp(Xβ). Each step solves with Q = XᵀWX + I/τ², with weights and residuals
taken at the current m. Eight fits run side by side: fit k leaves fold k out, and the last sees every trip.
"""

import numpy as np

from etafast._arrays import Floats, Singles
from etafast.model.links import NoiseLaw
from etafast.model.terms import FOLDS, ODD_HOURS, Axis
from etafast.model.training.bins import LEAST_RATIO, Bins
from etafast.model.training.coarse import Effort, coarse_problems
from etafast.model.training.design import Design
from etafast.model.training.noise import ENOUGH_ERRORS, recency

CAP = 4.0  # a time counts as at most this many standard deviations above its mean

_BINS_AT_ONCE = 4096  # so that the working arrays stay in the cache
_ODD_FREEDOM = 2
_LARGEST_LOG = 20  # keeps exp(Xβ) finite in single precision
_FIRST_SLOPE = -0.5  # of the noise law, halfway between independent and shared errors along a segment


class Regression:
    """The state of the eight fits.

    Attributes:
        beta: The effects, a column for each fit.
        expected: m for each bin, a column for each fit.
        law: The noise, which gives the weights.
        between, within: The variance of log time between segments and within them, at the start.
        weights, ridge: W and 1/τ² of the latest step.
    """

    def __init__(self, bins: Bins, design: Design, start: Floats) -> None:
        self.bins, self.design, self.matrix = bins, design, design.matrix()
        self._coarse = coarse_problems(bins, design)
        self.sampled = bins.sampled
        self.folds = bins.folds[self.sampled]
        self._counts, self._times, self._base = (
            column.astype(np.float32)[:, None] for column in (bins.counts, bins.times, bins.base)
        )
        self._recency = recency(bins.places[Axis.DATE]).astype(np.float32)[:, None]
        self.beta = np.zeros((len(design.knots), FOLDS + 1), np.float32)
        self.beta[: len(start)] = start[:, None]
        self.update()
        self.between, self.within = _variance_parts(bins, self.expected[:, -1])
        seconds = np.exp(np.average(np.log(self.expected[:, -1]), weights=bins.counts))
        self.law = NoiseLaw(float(seconds), self.within, _FIRST_SLOPE)

    def update(self) -> None:
        """Brings `expected` up to date with `beta`."""
        logs = self.matrix.gather(self.beta)
        self.expected: Singles = np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG, out=logs), out=logs)
        self.expected *= self._base

    def held_out(self) -> Floats:
        """m for each bin of the sample, from the fit that did not see it."""
        return self.expected[self.sampled, self.folds].astype(float)

    def held_out_squares(self) -> tuple[Floats, Floats]:
        """Some of those, and the squared relative error of one traversal that each bin implies."""
        some = slice(None, None, 1 + len(self.sampled) // ENOUGH_ERRORS)
        bins = self.sampled[some]
        expected = self.expected[bins, self.folds[some]].astype(float)
        return expected, self.bins.counts[bins] * (self.bins.times[bins] / expected - 1) ** 2

    def solve(self, rhs: Singles, effort: Effort) -> Singles:
        """Q⁻¹·rhs, with the Q of the latest step. It overwrites `rhs`."""
        x = self.matrix.solve(self.weights, self.ridge, self._inverse_diagonal, rhs, *effort)
        for coarse, system in zip(self._coarse, self._systems, strict=True):  # `rhs` is now the residual.
            x[coarse.columns] += coarse.matrix.solve(*system, rhs[coarse.columns], *coarse.effort)
        return x

    def step(self, variances: Floats, effort: Effort, *, on_logs: bool = False) -> None:
        """One Newton step with these τ². A step `on_logs` copes with a start that is far off."""
        weights, pulls = np.empty_like(self.expected), np.empty_like(self.expected)
        for start in range(0, len(weights), _BINS_AT_ONCE):
            rows = slice(start, start + _BINS_AT_ONCE)
            weights[rows], pulls[rows] = self._weights_and_pulls(rows, on_logs)
        weights[self.sampled, self.folds] = pulls[self.sampled, self.folds] = 0
        self.ridge = np.repeat(1 / variances, np.diff(self.design.bounds)).astype(np.float32)
        odd = self.design.columns_of(ODD_HOURS)  # Their prior is Student's t, so a large effect costs little.
        self.ridge[odd] = (_ODD_FREEDOM + 1) / (_ODD_FREEDOM / self.ridge[odd] + self.beta[odd, -1] ** 2)
        rhs = self.matrix.scatter(pulls)
        rhs -= self.ridge[:, None] * self.beta
        self.weights = weights
        self._inverse_diagonal = 1 / (self.matrix.scatter(weights, squares=True) + self.ridge[:, None])
        self._inverse_diagonal[self.design.idle] = 0
        self._systems = [c.system(weights, self.ridge, self.design.idle) for c in self._coarse]
        self.beta += self.solve(rhs, effort)
        self.update()

    def _weights_and_pulls(self, rows: slice, on_logs: bool) -> tuple[Singles, Singles]:
        """The diagonal of W, and W times the residuals."""
        expected = self.expected[rows]
        precisions, ratios = (
            self._counts[rows] / self.law.relative_variance(expected),
            self._times[rows] / expected,
        )
        weights = precisions * self._recency[rows]
        if on_logs:
            return weights, weights * np.log(np.maximum(ratios, LEAST_RATIO))
        residuals = np.minimum(ratios - 1, CAP / np.sqrt(precisions))
        # Where a time is far above m, the loss curves more than its weight says, and a step would overshoot.
        return weights * np.maximum(1 + residuals / 2, 1), weights * residuals


def _variance_parts(bins: Bins, expected: Singles) -> tuple[float, float]:
    """The variance of log(time / expected) between segments and within them, by moments."""
    logs = np.log(np.maximum(bins.times / expected, LEAST_RATIO))
    segments = np.cumsum(np.diff(bins.segments, prepend=-1) > 0) - 1
    sizes = np.bincount(segments)
    counts = np.bincount(segments, bins.counts)
    means = np.bincount(segments, bins.counts * logs) / counts
    assumed = 0.1  # one made-up square in each keeps a history of a single trip from giving zero
    within = (np.sum(bins.counts * (logs - means[segments]) ** 2) + assumed) / (np.sum(sizes - 1) + 1)
    between = (np.sum((means - means.mean()) ** 2) + assumed) / len(means)
    return float(max(between - np.mean(within / counts), between / 4)), float(within)
