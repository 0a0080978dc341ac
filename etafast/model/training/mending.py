"""Travel times that cannot be true as they stand.

Where a vehicle reports its place every half minute, a matcher may give one segment the whole half minute and
its neighbours none. Dropping those neighbours would keep all of the time and lose much of the distance. So
they share the time of the nearest possible traversal, by length, and each trip keeps its total.
"""

from typing import NamedTuple

import numpy as np

from etafast._arrays import Floats, Mask
from etafast._kernels import preparing
from etafast.model.roads import Roads
from etafast.model.routes import Routes
from etafast.model.training.folds import DAY

_TOP_SPEED = 60.0  # m/s. Where the median is itself near that, the limit is four times the median.
_GRACE = 1.0  # seconds, since times may be rounded
_COARSE_SHARE = 0.25  # of a trip's traversals
_SLOWEST = 100  # times the median pace, for a traversal of over a day


class Mended(NamedTuple):
    """Times for the regression to learn from.

    Attributes:
        times: Each traversal's seconds. One that is too slow has those of the median pace, to keep the clock.
        shared: The traversals that were too fast, and now share a neighbour's time.
        too_fast, too_slow: Those that are set aside.
        possible: For each trip, whether its total time can be true.
    """

    times: Floats
    shared: Mask
    too_fast: Mask
    too_slow: Mask
    possible: Mask

    @property
    def kept(self) -> Mask:
        return ~(self.too_fast | self.too_slow)


def mend(roads: Roads, routes: Routes, times: Floats, base: Floats) -> Mended:
    """`base` is each traversal's seconds at the median pace."""
    too_slow = times > np.maximum(DAY, _SLOWEST * base)
    times = np.where(too_slow, base, times)
    least = base * min(1 / (_TOP_SPEED * roads.pace), 0.25) * (roads.unit > 0)
    quick = (times < least - _GRACE) | (times == 0)
    if not roads.unit:  # With no lengths, a rare 0 s may be a very short segment, and true.
        quick &= np.repeat(routes.sums(quick) > _COARSE_SHARE * routes.sizes, routes.sizes)
    if quick.any():
        nearest = preparing.nearest_anchors(routes.offsets, (~quick & ~too_slow).view(np.uint8), base)
        nearest = np.where(too_slow, np.arange(len(times)) + len(times), nearest)  # Those join no run.
        seconds, weights = (np.bincount(nearest, values)[nearest] for values in (times, base))
        times = seconds * (base / weights)
        too_fast = seconds < np.bincount(nearest, least)[nearest] - _GRACE
    else:
        too_fast = quick
    totals = routes.sums(times)
    possible = (routes.sums(too_slow) == 0) & (totals > 0) & (totals >= routes.sums(least) - _GRACE)
    return Mended(times, quick & ~too_fast, too_fast, too_slow, possible)
