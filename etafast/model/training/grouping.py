"""Groups segments into stretches, corridors and areas, by pairing those that share the most traffic."""

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints
from etafast._kernels import preparing
from etafast.model.roads import flows_between

# Rounds of pairing that make stretches, then corridors, then areas: of up to 4, 16 and 128 segments.
_PAIRINGS = (2, 2, 3)


def group_segments(tails: Ints, heads: Ints, counts: Floats, n: int) -> Ids:
    """The area, corridor and stretch of each of n segments, from the counts of the turns between them."""
    cluster, levels = np.arange(n), []
    for rounds in _PAIRINGS:
        for _ in range(rounds):
            size = cluster.max() + 1
            volume = np.bincount(cluster[tails], counts)
            merged = flows_between(cluster[tails], np.where(heads < 0, -1, cluster[heads]), counts, size)
            pairs = sparse.triu(merged, format="coo")
            shares = pairs.data / (volume[pairs.row] + volume[pairs.col] + 2)
            order = np.lexsort((pairs.col, pairs.row, -shares))
            first, second = (side[order].astype(np.int32) for side in (pairs.row, pairs.col))
            cluster = np.unique(preparing.match(first, second, size), return_inverse=True)[1][cluster]
        levels.append(cluster)
    return np.array(levels[::-1])
