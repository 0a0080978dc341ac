"""N_s, the visits to each segment."""

import numpy as np

from etafast._arrays import Ints
from etafast.trips import Trips


def segment_counts(trips: Trips) -> Ints:
    """The number of visits to each segment."""
    return np.bincount(trips.segments, minlength=trips.n_segments)
