"""For engineers: count segments and pairs in arrays that you already have. They are not copied."""

import numpy as np

import etafast as ef

# Trip k drives segments[offsets[k]:offsets[k + 1]].
offsets = np.array([0, 4, 7, 9])
segments = np.array([0, 1, 2, 3, 1, 2, 3, 2, 4], np.int32)
trips = ef.Trips(offsets, segments)

print("visits to each segment:", ef.segment_counts(trips))
print("pairs at most one position apart:", ef.pair_counts(trips, max_lag=1).toarray(), sep="\n")

# All pairs of a large network would not fit in memory. An index gives them a route at a time.
index = ef.TripIndex(trips)
print("pairs on the route 1, 2, 3:", index.pair_counts([1, 2, 3]), sep="\n")
print(index.count([1, 3]), "trips drive both 1 and 3")
