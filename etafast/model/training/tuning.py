"""Choosing the variance τ² of each term, by the cross-validated error of whole trips."""

import numpy as np

from etafast._arrays import Floats, Singles
from etafast.model.terms import ODD_HOURS, ROUTE_AXES, Axis, Scope, Term
from etafast.model.training.bins import Sample
from etafast.model.training.coarse import Effort
from etafast.model.training.noise import refitted
from etafast.model.training.regression import Regression

_STRIDES = (1.2, 1.0, 0.8, 0.5)  # how far the log of a variance may move in each round
# With this many trips, the folds agree on each move and the priors matter less, so two rounds do as well.
_MANY_TRIPS, _LONG_STRIDES = 15_000, (1.5, 1.0)
_HALF_STRIDE_TRIPS = 30  # a history of this many trips moves half as far
_ROUGH = Effort(0.2, 4)  # while the variances still move
_FINE = Effort(0.1, 6)
_FEW_BINS = 100_000  # below this, there is time for closer solves and more rounds
_THOROUGH = 8  # how many times closer a thorough solve is
_TRIP_NOISE_POWER = 0.75  # between errors that are independent along a trip and errors that are shared
_USUAL_HOURS = 0.02  # the scale of ODD_HOURS
_HUBER = 3  # mean errors, beyond which a trip pulls no harder
_FULL_AGREEMENT = 1.5  # the folds' total gain over its standard error that earns a whole stride


def tune_and_solve(regression: Regression, sample: Sample, thorough: bool) -> None:
    """Takes the regression from its start to its final effects."""
    n_trips = len(sample.routes)
    ease = float(np.clip(_FEW_BINS / len(regression.bins.keys), 1, 8))
    strides = np.repeat(
        _STRIDES if thorough or n_trips < _MANY_TRIPS else _LONG_STRIDES, 2 if ease > 2 else 1
    )
    rough, fine = (effort.times(ease * (_THOROUGH if thorough else 1)) for effort in (_ROUGH, _FINE))
    between, within = regression.between, regression.within
    variances = np.array([_first_variance(term, between, within) for term in regression.design.terms])
    adjoint = np.zeros_like(regression.beta)

    regression.step(variances, rough, on_logs=True)
    regression.step(variances, rough)
    for stride in strides:
        regression.law = refitted(regression.law, *regression.held_out_squares())
        regression.step(variances, rough)
        directions = _directions(regression, sample, adjoint, rough)
        directions[[term == ODD_HOURS for term in regression.design.terms]] = 0
        moved = variances * np.exp(stride * n_trips / (n_trips + _HALF_STRIDE_TRIPS) * directions)
        variances[1:] = np.minimum(moved[1:], 2 * (between + within))  # The first is the overall level.
    for _ in range(2):
        regression.step(variances, fine)


def _first_variance(term: Term, between: float, within: float) -> float:
    """Shares of the variance between segments and within them, near those at which real cities end."""
    if term == Term(Scope.CITY, Axis.FLAT):
        return 1.0
    if term == ODD_HOURS:
        return _USUAL_HOURS**2
    if term.axis == Axis.FLAT:
        return between / {Scope.AREA: 4, Scope.SEGMENT: 1, Scope.TURN: 2}.get(term.scope, 8)
    if term.scope != Scope.CITY:
        return within / {Scope.SEGMENT: 6, Scope.STRETCH: 12}.get(term.scope, 36)
    if term.axis < ROUTE_AXES:
        return between / (1 if term.spacing > 1 else 8)
    return within / (100 if term.axis == Axis.WEEK or term.spacing < 1 else 15)


def _directions(regression: Regression, sample: Sample, adjoint: Singles, effort: Effort) -> Floats:
    """For each term, from −1 to 1, how well the folds agree that a larger τ² lowers the error out of fold.

    With g the slope of that error in β, its slope in log τ² is (Q⁻¹g)ᵀβ/τ² over the term's columns.
    `adjoint` holds Q⁻¹g of the round before, and is brought up to date.
    """
    bins, sampled, matrix = regression.bins, regression.sampled, regression.matrix
    held_out, kept = regression.held_out(), sample.mended.kept
    if not (sample.scored.any() and len(held_out)):
        return np.zeros(len(regression.design.terms))
    expected = (held_out / bins.base[sampled])[sample.bins] * sample.base * kept
    slopes = np.zeros(len(sample.routes))
    slopes[sample.scored] = _slopes(
        *(sample.routes.sums(x)[sample.scored] for x in (sample.mended.times * kept, expected))
    )
    pull = np.bincount(sample.bins, sample.by_row(slopes) * expected, len(sampled))
    held_out *= bins.counts[sampled]
    pull -= held_out * pull.sum() / held_out.sum()  # The overall level is put right afterwards.
    rows = matrix.gather(-adjoint)
    rows *= regression.weights
    rows[sampled, regression.folds] = pull
    adjoint += regression.solve(matrix.scatter(rows) - regression.ridge[:, None] * adjoint, effort)
    gains = np.add.reduceat(adjoint * regression.beta, regression.design.bounds[:-1]).astype(float)
    agreement = gains.sum(axis=1) / np.sqrt((gains**2).sum(axis=1) + 1e-30)
    return np.clip(agreement / _FULL_AGREEMENT, -1, 1)


def _slopes(observed: Floats, predicted: Floats) -> Floats:
    """Minus the slope of a Huber loss in each trip's predicted time."""
    # Neither the level nor the scale may follow one wild trip.
    predicted = np.maximum(predicted, 1e-9)
    predicted = np.maximum(predicted * np.minimum(observed, 3 * predicted).sum() / predicted.sum(), 1e-9)
    noise = predicted**_TRIP_NOISE_POWER
    errors = (observed - predicted) / noise
    scale = np.abs(errors).clip(max=10 * np.sqrt(predicted)).mean() + 1e-9
    return np.clip(errors / scale, -_HUBER, _HUBER) / (scale * noise)
