"""Long stops, which the regression caps: where they recur, they belong in a segment's mean."""

import numpy as np

from etafast.model.terms import Axis, Scope, Term
from etafast.model.training.noise import sums_without_fold
from etafast.model.training.regression import CAP, Regression


def restore_stops(regression: Regression, n_segments: int) -> tuple[int, float]:
    """Gives a segment back the time that the cap took from it, where that happened again and again.

    Returns the number of traversals capped, and the share of all time that was above the cap.
    """
    bins, design, expected = regression.bins, regression.design, regression.expected[:, -1].astype(float)
    deviation = expected * np.sqrt(regression.law.relative_variance(expected) / bins.counts)
    above = bins.counts * np.maximum(bins.times - expected - CAP * deviation, 0)
    # The more traversals a segment has, the longer a stop that its mean can take in.
    limit = 2 * bins.counts * deviation * np.sqrt(np.bincount(bins.segments, bins.counts))[bins.segments]
    stops, lost, total = (
        sums_without_fold(bins.segments, bins.folds, values, n_segments)
        for values in (above > 0, np.minimum(above, limit), bins.counts * expected)
    )
    trust = np.maximum(stops - 1, 0) / (stops + 2)  # One stop is chance, and four earn half their time.
    term = design.terms.index(Term(Scope.SEGMENT, Axis.FLAT))
    first = np.flatnonzero(np.diff(bins.segments, prepend=-1))
    segments = bins.segments[first]
    regression.beta[design.columns[term, first]] += np.log1p(trust * lost / np.maximum(total, 1e-9))[segments]
    regression.update()
    return int(bins.counts[above > 0].sum()), float(above.sum() / max((bins.counts * bins.times).sum(), 1e-9))
