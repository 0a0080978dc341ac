"""Learns a `Calibration` from the errors of whole trips out of fold."""

import numpy as np
from scipy import sparse, special

from etafast._arrays import Floats
from etafast._kernels import predictor
from etafast._kernels.predictor import N_CLASSES, N_DAY_HOURS, N_LAGS, N_TRIP_FEATURES
from etafast.model.calibration import SCORES, Calibration, Total
from etafast.model.training.bins import LEAST_RATIO
from etafast.model.training.dates import odd_day_factors, period_effects
from etafast.model.training.loglinear import log_linear
from etafast.model.training.noise import recency

_MEAN_PRIOR = 0.1, 0.05, 0.02, 0.02, 0.05  # the standard deviation of each feature's slope beforehand
_SCALE_PRIOR = 0.7, 0.3, 0.1, 0.2, 0.5
_WEIGHT_OF_A_SIZE = 1.5  # the inverse of the relative variance of an error's size, were it nearly normal
_LARGEST_SIZE = 5
_HOUR_PRIOR = 0.1  # the standard deviation of the log of an hour's factor on the spread, beforehand
_HOUR_LUCK = 0.15  # and that of what it is on one date, which many trips of that date do not average away
# The quantiles keep this share of a storm's excess, as a short history overstates how often one comes.
_ODD_SHARE = 0.5
_LONG_TAILS = 8  # degrees of freedom of the shape that is assumed until trips show another
_SHAPE_TRIPS = 40  # how many trips that assumption is worth
_POOLED_TRIPS = 400  # and how many the shape of all trips is worth to one class of duration
_STRANGERS = 0.5  # the deviation of log time that is assumed between trips, of which one trip shows nothing
_HALVING_TRIPS = 8  # the trips that halve it


def calibration_of(
    totals: Floats, observed: Floats, error_products: Floats, departures: Floats
) -> Calibration:
    """From each trip's totals, its time, and its totals of e_i·e_j to match those of σ_i·σ_j."""
    weights = recency(departures / 3600)  # for the spread
    n, correlations = len(observed), _correlations(totals[:, Total.PRODUCTS :], error_products)
    features, scales = predictor.calibration_features(totals, correlations)
    ranges = np.zeros((3, N_TRIP_FEATURES))
    if n:
        ranges[:] = features.min(axis=0), features.mean(axis=0), features.max(axis=0)
        ranges[1, 0] = 0
    centred, ratios = features - ranges[1], observed / totals[:, Total.EXPECTED]
    # Long stops belong in the mean, but one wild trip must not move it: the cap grows with the evidence.
    cap, fitted = 3 + np.sqrt(n) / 4, np.ones(n)
    ordinary = ratios / odd_day_factors(departures, ratios)
    # A storm in one rush hour must not make all rush hours look uncertain, and all other hours safe.
    shared, odd = period_effects(departures, ratios)
    for _ in range(2):
        logs = np.log(np.maximum(ratios, LEAST_RATIO) / fitted)
        sizes = np.abs(logs - shared - odd) * np.sqrt(np.pi / 2)
        scale = log_linear(centred, sizes / scales, _WEIGHT_OF_A_SIZE * weights, _SCALE_PRIOR, _LARGEST_SIZE)
        scale[1] = max(scale[1], 0)  # Knowing less never narrows an interval.
        spread = scales * np.exp((centred * scale).sum(axis=1))
        mean = log_linear(centred, ordinary, spread**-2, _MEAN_PRIOR, cap * np.expm1(spread.clip(max=5)))
        fitted = np.exp((centred * mean).sum(axis=1))
    hour_scales = _hour_scales(totals[:, Total.HOUR], departures, sizes / spread, weights)
    between = float((shared**2).sum() / max(n, 1))
    spread *= np.exp(np.interp(totals[:, Total.HOUR], np.arange(N_DAY_HOURS), hour_scales))
    spread, ratios = np.sqrt(spread**2 + between), ratios / fitted / np.exp((1 - _ODD_SHARE) * odd)
    squares = np.minimum(((ratios - 1) / spread) ** 2, 4 * cap**2)
    deviation = float(np.sqrt(((weights * squares).sum() + 8) / (n + 3)))  # generous while trips are few

    errors = np.log(np.maximum(ratios, LEAST_RATIO)) / spread
    assumed = special.stdtrit(np.clip(n - 1, 2, _LONG_TAILS), special.ndtr(SCORES))
    pooled = _blend(errors, weights, assumed, _SHAPE_TRIPS)
    classes = np.array_split(np.argsort(features[:, 2], kind="stable"), N_CLASSES)
    durations = np.sort([np.median(features[trips, 2]) if len(trips) else 0.0 for trips in classes])
    quantiles = np.array([_blend(errors[trips], weights[trips], pooled, _POOLED_TRIPS) for trips in classes])
    floor = between + (_STRANGERS * _HALVING_TRIPS / (_HALVING_TRIPS + n)) ** 2
    hours = hour_scales, np.zeros(N_DAY_HOURS)
    return Calibration(correlations, ranges, mean, scale, deviation, floor, *hours, durations, quantiles)


def _hour_scales(hours: Floats, departures: Floats, sizes: Floats, weights: Floats) -> Floats:
    """A curve along the DAY axis for the log of the mean of the errors' sizes."""
    timed = np.flatnonzero(np.isfinite(departures))
    if not len(timed):
        return np.zeros(N_DAY_HOURS)
    below, fractions = np.divmod(hours[timed], 1)
    knots = np.column_stack([below, below + 1]).astype(int).clip(0, N_DAY_HOURS - 1).ravel()
    shares = np.column_stack([1 - fractions, fractions]).ravel()
    curve = sparse.csr_array((shares, knots, 2 * np.arange(len(timed) + 1)), (len(timed), N_DAY_HOURS))
    _, which, counts = np.unique(departures[timed] // 3600, return_inverse=True, return_counts=True)
    weights = weights[timed] / (1 / _WEIGHT_OF_A_SIZE + counts[which] * _HOUR_LUCK**2)
    return log_linear(curve, sizes[timed], weights, _HOUR_PRIOR, _LARGEST_SIZE)


def _correlations(products: Floats, error_products: Floats) -> Floats:
    weights = 1 / np.maximum(products.sum(axis=1, keepdims=True), 1e-18)
    seen, modelled = (error_products * weights).sum(axis=0), (products * weights).sum(axis=0)
    # Each ratio starts from one trip's worth of independent errors.
    seen[0], modelled = seen[0] + 1, modelled + np.append(1, np.full(N_LAGS + 1, 0.1))
    return (seen[1:] / modelled[1:] * modelled[0] / seen[0]).clip([-0.5] * N_LAGS + [0], 1)


def _blend(errors: Floats, weights: Floats, assumed: Floats, worth: float) -> Floats:
    """The weighted quantiles of these errors at SCORES, drawn towards those assumed."""
    n = len(errors)
    if n < 2:
        return assumed
    order = np.argsort(errors, kind="stable")
    ranks = ((np.cumsum(weights[order]) - weights[order] / 2) / weights.mean() + 0.5) / (n + 1)
    # A sample says nothing of the tails beyond its extremes, where the assumed shape carries on from it.
    chances = special.ndtr(SCORES).clip(ranks[0], ranks[-1])
    beyond = assumed - np.interp(special.ndtri(chances), SCORES, assumed)
    return (n * (np.interp(chances, ranks, errors[order]) + beyond) + worth * assumed) / (n + worth)
