"""Counts of trips: by segment, by pair of segments, and by any set of segments."""

from etafast.counts.index import TripIndex
from etafast.counts.pairs import pair_counts
from etafast.counts.segments import segment_counts

__all__ = ["TripIndex", "pair_counts", "segment_counts"]
