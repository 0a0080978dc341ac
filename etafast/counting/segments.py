"""N_s, the visits to each segment."""

from etafast._arrays import Ints
from etafast._kernels import segment_counts as kernels
from etafast._kernels.runs import stored_counts
from etafast._runtime import thread_count, vector_level
from etafast.counting.prepared import PreparedTrips, runs_of
from etafast.trips import Trips, checked_trips


def segment_counts(trips: Trips) -> Ints:
    """Counts the visits to each segment, the paper's N_s.

    Args:
        trips: The trips. One that comes back to a segment counts again.

    Returns:
        An int64 array with a count for each of the `trips.n_segments` segments.

    >>> segment_counts(Trips.from_routes([[0, 1], [1, 2, 1]])).tolist()
    [1, 3, 1]
    """
    if isinstance(trips, PreparedTrips) and (runs := runs_of(trips)).stored is not None:
        return stored_counts(runs)
    return kernels.segment_counts(checked_trips(trips), thread_count(), vector_level())
