"""Learns how far one traversal strays from its expected time, and how much each observation counts."""

import numpy as np

from etafast._arrays import Floats, Ids
from etafast.model.links import NoiseLaw
from etafast.model.terms import FOLDS
from etafast.model.training.loglinear import log_linear

_LARGEST_SQUARE = 36.0  # a residual counts as at most six standard deviations
_WEIGHT_OF_A_SQUARE = 0.2  # the inverse of its relative variance: 0.5 if normal, but tails are longer
ENOUGH_ERRORS = 30_000  # to fit two numbers to
_QUIETEST = 1e-4  # a relative variance; times that never vary would otherwise get infinite weight
_HALF_LIFE = 30 * 24.0  # hours
_OLDEST_WEIGHT = 0.2  # beside 1 for the newest


def recency(hours: Floats) -> Floats:
    """Weights with a mean of 1 that favour the latest dates, since roads change. NaN gets 1."""
    weights, known = np.ones(len(hours)), np.isfinite(hours)
    if known.any():
        # Ages count from a high quantile, so that one mistyped year does not make all else old.
        ages = np.maximum(np.quantile(hours[known], 0.99) - hours[known], 0)
        fading = _OLDEST_WEIGHT + (1 - _OLDEST_WEIGHT) * np.exp2(-ages / _HALF_LIFE)
        weights[known] = fading / fading.mean()
    return weights


def refitted(law: NoiseLaw, expected: Floats, squares: Floats) -> NoiseLaw:
    """The law of these squared relative errors out of fold. With few of them it stays near the one given."""
    stride = 1 + len(expected) // ENOUGH_ERRORS
    expected, squares = expected[::stride], squares[::stride]
    features = np.column_stack([np.ones(len(expected)), np.log(expected / law.seconds).clip(-7, 7)])
    weights = np.full(len(expected), _WEIGHT_OF_A_SQUARE)
    level, slope = log_linear(
        features, squares / law.relative_variance(expected), weights, [1.0, 0.2], _LARGEST_SQUARE
    )
    variance = max(_QUIETEST, law.variance * float(np.exp(level)))
    return NoiseLaw(law.seconds, variance, float(np.clip(law.slope + slope, -2, 0.5)))


def sums_without_fold(segments: Ids, folds: Ids, values: Floats, n_segments: int) -> Floats:
    """Each segment's total without fold k in column k, and with every fold in the last column."""
    by_fold = np.bincount(segments * np.int64(FOLDS + 1) + folds, values, n_segments * (FOLDS + 1))
    by_fold = by_fold.reshape(n_segments, FOLDS + 1)
    return by_fold.sum(axis=1, keepdims=True) - by_fold * (np.arange(FOLDS + 1) < FOLDS)


def noise_factors(segments: Ids, folds: Ids, squares: Floats, n_segments: int) -> Floats:
    """How much noisier than the law each segment is, without each fold, from squared standardised errors.

    Each segment's mean square is shrunk towards the overall one, by the ratio of the variance within
    segments to that between them.
    """
    if len(squares) < 2 or not squares.any():
        return np.ones((n_segments, FOLDS + 1))
    squares = np.minimum(squares, _LARGEST_SQUARE * np.sqrt(np.bincount(segments))[segments])
    mean = squares.mean()
    counts = sums_without_fold(segments, folds, np.ones(len(squares)), n_segments)
    excess = sums_without_fold(segments, folds, squares - mean, n_segments)
    # Products of two squares on one segment, with each segment weighted by its count.
    products = excess[:, -1] ** 2 - np.bincount(segments, (squares - mean) ** 2, n_segments)
    between = (products / np.maximum(counts[:, -1] - 1, 1)).sum() / len(squares)
    prior_count = max(4.0, squares.var() / max(between, 1e-9 * mean**2) - 1)
    return np.maximum(mean + excess / (counts + prior_count), 0.01)
