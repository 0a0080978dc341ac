"""What it usually takes to drive through a segment, whatever the trip.

The regression gives a time for a traversal taken alone. The whole model also knows its turn, its neighbours
and its place in the trip. Factors for each segment and each hour make the first agree with the second, on
average over the history's trips.
"""

from typing import NamedTuple

import numpy as np

from etafast._arrays import Floats, Ids
from etafast._kernels import predictor
from etafast._kernels.predictor import N_DAY_HOURS, N_LENGTH_CLASSES
from etafast.model.roads import Roads
from etafast.model.terms import Axis
from etafast.model.training.bins import Sample, entry_clocks

_END_WEIGHT = 0.25  # of a trip's first or last traversal, on a segment that no trip drives through
_NEARLY_WHOLE = 0.9  # of the segment's length, for such a traversal to count at all
_SEGMENT_PRIOR = 0.3  # the traversals at which its own factor counts for half
_CLASS_PRIOR = 10  # and the same for a class of length
_HOUR_PRIOR = 50


class Usual(NamedTuple):
    """The two arrays of `LinkModel`, and the usual seconds that they give each traversal of the sample."""

    factors: Floats
    hour_factors: Floats
    seconds: Floats


def usual_of(sample: Sample, roads: Roads, segments: Ids, alone: Floats, seconds: Floats) -> Usual:
    """From each traversal's seconds `alone` and in its route. An unseen segment is -1."""
    offsets, n = sample.routes.offsets, len(roads.labels)
    lengths, unit = sample.base / roads.pace, roads.unit or 1.0
    weights = sample.mended.kept.astype(float)
    ends = np.append(offsets[:-1], offsets[1:] - 1)
    weights[ends] = 0
    on = sample.routes.segments[ends]
    alone_there = np.bincount(sample.routes.segments, weights, n)[on] == 0
    whole = (lengths[ends] >= _NEARLY_WHOLE * roads.lengths[on]) & sample.mended.kept[ends]
    weights[ends] = _END_WEIGHT * (alone_there & whole)

    classes = (np.log2(lengths / unit) + N_LENGTH_CLASSES / 2).clip(0, N_LENGTH_CLASSES - 1).astype(int)
    groups = np.where(segments < 0, n + classes, segments)
    overall = ((weights * seconds).sum() + 1e-9) / ((weights * alone).sum() + 1e-9)
    priors = np.repeat([_SEGMENT_PRIOR, _CLASS_PRIOR], [n, N_LENGTH_CLASSES])
    factors = overall * _shrunk_ratios(groups, weights, seconds, overall * alone, priors)
    usual = alone * factors[groups]

    hours = predictor.hours(Axis.DAY, entry_clocks(sample.routes, sample.mended.times))
    timed = np.isfinite(hours)
    priors = np.full(N_DAY_HOURS, _HOUR_PRIOR)
    hour_factors = _shrunk_ratios(
        np.rint(hours[timed]).astype(int), weights[timed], seconds[timed], usual[timed], priors
    )
    usual[timed] *= np.interp(hours[timed], np.arange(N_DAY_HOURS), hour_factors)
    return Usual(factors, hour_factors, usual)


def _shrunk_ratios(groups: Ids, weights: Floats, above: Floats, below: Floats, priors: np.ndarray) -> Floats:
    counts, tops, bottoms = (np.bincount(groups, weights * x, len(priors)) for x in (1, above, below))
    # These are ratios of two forecasts, with little noise, so a few traversals soon earn full trust.
    return (tops / np.maximum(bottoms, 1e-300)) ** (counts**2 / (counts**2 + priors**2))
