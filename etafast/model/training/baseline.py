"""The paper's plain h: the effects of length and time of day alone. The regression starts from it."""

import numpy as np

from etafast._arrays import Floats
from etafast.model.terms import BASELINE_TERMS, Axis
from etafast.model.training.bins import Bins
from etafast.model.training.design import Design
from etafast.model.training.loglinear import log_linear

_ENOUGH_BINS = 50_000
_LEVEL_SPREAD = 100.0  # of the overall level beforehand; that of any other knot is 1
_LARGEST_RATIO = 30


def fit_baseline(bins: Bins, design: Design, n_trips: int) -> Floats:
    """The effects of h, which are the design's leading columns."""
    rows = slice(None, None, 1 + len(bins.keys) // _ENOUGH_BINS)
    features = design.leading(sum(term in BASELINE_TERMS for term in design.terms), rows)
    # Errors are shared along a trip, so each trip counts as one observation, as uncertain as a knot.
    seconds = (bins.counts * bins.base)[rows]
    spread = np.where(np.arange(features.shape[1]) < design.bounds[1], _LEVEL_SPREAD, 1.0)
    ratios = (bins.times / bins.base)[rows]
    return log_linear(features, ratios, seconds * n_trips / seconds.sum(), spread, _LARGEST_RATIO)


def slowest_time(bins: Bins, baseline: Floats) -> tuple[float, float]:
    """The weekday half hour in which h, given for each bin, is highest; and its pace over the mean."""
    weekday = bins.places[Axis.DAY] < 24
    if not weekday.any():
        return 0.0, 0.0
    slots = np.rint(2 * bins.places[Axis.DAY, weekday]).astype(int) % 48
    seconds, base = (np.bincount(slots, (bins.counts * m)[weekday]) for m in (baseline, bins.base))
    paces = seconds / (base + 0.1 * base.mean())  # A half hour with next to no trips is not the slowest.
    slot = int(np.argmax(paces))
    mean = (bins.counts * baseline).sum() / (bins.counts * bins.base).sum()
    return slot / 2, float(seconds[slot] / base[slot] / mean)
