"""Counts of trips: by segment, by pair of segments, and by any set of segments."""

from etafast.counting.index import TripIndex
from etafast.counting.pairs import pair_counts
from etafast.counting.prepared import PreparedTrips
from etafast.counting.segments import segment_counts

__all__ = ["PreparedTrips", "TripIndex", "pair_counts", "segment_counts"]
