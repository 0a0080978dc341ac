"""Choosing the variance τ² of each term, by the cross-validated error of whole trips."""

import numpy as np

from etafast._arrays import Floats, Singles
from etafast._sums import exact_sums
from etafast.model.terms import Axis, Scope, Term
from etafast.model.training.bins import Sample
from etafast.model.training.partitions import Partitions
from etafast.model.training.regression import Effort, Regression
from etafast.model.training.sums import Records
from etafast.trips import trip_sums

_STRIDES = (1.2, 1.2, 1.0, 0.9, 0.7, 0.5, 0.4)  # how far the log of a variance may move in each round
_HALF_STRIDE_TRIPS = 30  # a history of this many trips moves half as far
_ROUGH = Effort(0.2, 6)  # while the variances still move
_FINE = Effort(0.1, 10)
_FEW_BINS = 100_000  # below this, there is time for closer solves and more rounds
_THOROUGH = 8  # how many times closer a thorough solve is
_TRIP_NOISE_POWER = 0.75  # between errors that are independent along a trip and errors that are shared
_HUBER = 3  # mean errors, beyond which a trip pulls no harder
_FULL_AGREEMENT = 1.5  # the folds' total gain over its standard error that earns a whole stride


def tune_and_solve(regression: Regression, sample: Partitions, n_trips: int, thorough: bool) -> None:
    """Takes the regression from its start to its final effects. `n_trips` is the size of the sample."""
    ease = float(np.clip(_FEW_BINS / len(regression.bins.keys), 1, 8))
    strides = np.repeat(_STRIDES, 2 if ease > 2 else 1)
    rough, fine = (effort.times(ease * (_THOROUGH if thorough else 1)) for effort in (_ROUGH, _FINE))
    between, within = regression.between, regression.within
    variances = np.array([_first_variance(term, between, within) for term in regression.design.terms])
    adjoint = np.zeros_like(regression.beta)

    regression.step(variances, rough, on_logs=True)
    for _ in range(2):
        regression.step(variances, rough)
        regression.law = regression.law.refitted(*regression.held_out_squares())
    for stride in strides:
        regression.step(variances, rough)
        directions = _directions(regression, sample, adjoint, rough)
        moved = variances * np.exp(stride * n_trips / (n_trips + _HALF_STRIDE_TRIPS) * directions)
        variances[1:] = np.minimum(moved[1:], 2 * (between + within))  # The first is the overall level.
    for _ in range(3):
        regression.step(variances, fine)


def _first_variance(term: Term, between: float, within: float) -> float:
    """Segments are taken to differ from the start. Anything else must earn its variance in validation."""
    if term == Term(Scope.CITY, Axis.FLAT):
        return 1.0
    if term == Term(Scope.SEGMENT, Axis.FLAT):
        return between
    if term.axis == Axis.LENGTH or (term.axis == Axis.FLAT and term.scope != Scope.TURN):
        return between / 8
    return within / (12 if term.scope >= Scope.STRETCH else 36)


def _directions(regression: Regression, sample: Partitions, adjoint: Singles, effort: Effort) -> Floats:
    """For each term, from −1 to 1, how well the folds agree that a larger τ² lowers the error out of fold.

    With g the slope of that error in β, its slope in log τ² is (Q⁻¹g)ᵀβ/τ² over the term's columns.
    `adjoint` holds Q⁻¹g of the round before, and is brought up to date.
    """
    bins, sampled, matrix = regression.bins, regression.sampled, regression.matrix
    factors = regression.held_out() / bins.base[sampled]
    observed, predicted = sample.sum(_totals, factors).sorted()
    if not observed.any():
        return np.zeros(len(regression.design.terms))
    # Neither the level nor the scale may follow one wild trip.
    level = np.minimum(observed, 3 * predicted).sum() / predicted.sum()
    scale = np.abs(_errors(observed, level * predicted)).clip(max=10 * np.sqrt(predicted)).mean()
    pull = sample.sum(_pull, factors, level, scale + 1e-9)
    held_out = regression.held_out() * bins.counts[sampled]
    pull -= held_out * pull.sum() / held_out.sum()  # The overall level is put right afterwards.
    rows = -regression.weights * matrix.gather(adjoint)
    rows[sampled, regression.folds] = pull
    adjoint += regression.solve(matrix.scatter(rows) - regression.ridge[:, None] * adjoint, effort)
    gains = np.add.reduceat(adjoint * regression.beta, regression.design.bounds[:-1]).astype(float)
    agreement = gains.sum(axis=1) / np.sqrt((gains**2).sum(axis=1) + 1e-30)
    return np.clip(agreement / _FULL_AGREEMENT, -1, 1)


def _errors(observed: Floats, predicted: Floats) -> Floats:
    return (observed - predicted) / np.maximum(predicted, 1e-9) ** _TRIP_NOISE_POWER


def _expected(sample: Sample, factors: Floats) -> Floats:
    return factors[sample.bins] * sample.routes.base * sample.kept


def _totals(sample: Sample, factors: Floats) -> Records:
    """Each trip's observed and predicted seconds."""
    rows = sample.times, _expected(sample, factors)
    return Records(np.array([trip_sums(sample.table.trips, seconds) for seconds in rows]))


def _pull(sample: Sample, factors: Floats, level: float, scale: float) -> Floats:
    """Minus the slope, in each bin's log m, of a Huber loss on whole trips."""
    observed, predicted = _totals(sample, factors).columns
    predicted = np.maximum(level * predicted, 1e-9)
    slopes = np.clip(_errors(observed, predicted) / scale, -_HUBER, _HUBER)
    slopes /= scale * predicted**_TRIP_NOISE_POWER
    rows = np.repeat(slopes, np.diff(sample.routes.offsets)) * _expected(sample, factors)
    return exact_sums(sample.bins[sample.kept], rows[sample.kept], len(factors))
