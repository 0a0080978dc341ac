"""Trips as runs along chains of segments, which is how the counting kernels skip most traversals.

A chain is a list of segments, each followed by the one that trips most often drive next. A run is a
stretch of one trip along one chain. Chains are learned from the trips, so ids may be in any order.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ids, Ints
from etafast._kernels import runs as kernels
from etafast._memory import require_memory
from etafast._runtime import thread_count, vector_level
from etafast.trips import Trips

_VOTES_PER_SEGMENT = 16  # enough to find the successor of all but the segments that few trips use
_LEAST_VISITS = 4  # with fewer traversals a segment, learning costs more than it saves
_LEAST_RUN = 2.5  # shorter runs are slower to handle than their traversals


@dataclass(frozen=True)
class Chains:
    """Without the arrays, each segment is a chain of its own. See csrc/counting/chains.h.

    Attributes:
        count: The number of chains.
        codes: Each segment's chain and place in one number, consecutive along a chain.
        members, starts: Chain c is `members[starts[c]:starts[c+1]]`.
        mean_run: The traversals in a run, as found on a sample.
    """

    count: int
    codes: NDArray[np.uint32] | None = None
    members: NDArray[np.int32] | None = None
    starts: NDArray[np.uint32] | None = None
    mean_run: float = 1.0

    def encode(self, segments: Ids) -> NDArray[np.uint32]:
        return segments.astype(np.uint32) if self.codes is None else self.codes[segments]


@dataclass(frozen=True)
class RunIndex:
    """Chain c is driven by `runs[offsets[c]:offsets[c+1]]`, in order of trip."""

    chains: Chains
    offsets: Ints
    runs: NDArray[np.uint64]


def learn_chains(trips: Trips) -> Chains:
    """Chains that make these trips few runs, where there are such."""
    total, n = len(trips.segments), trips.n_segments
    if total >= _LEAST_VISITS * n:
        learned = kernels.learn_chains(trips, min(_VOTES_PER_SEGMENT * n, total // 4), _LEAST_RUN)
        if learned is not None:
            codes, members, starts, mean_run = learned
            return Chains(len(starts) - 1, codes, members, starts, mean_run)
    return Chains(n)


def index_runs(trips: Trips, chains: Chains, traversals: range, reach: int | None = None) -> RunIndex:
    """The runs among these traversals.

    Each names its trip or, given `reach`, its position and how far up to that its trip goes on.
    """

    def allocate(shape: tuple[int, int]) -> NDArray[np.uint64]:
        require_memory(8 * shape[0] * shape[1], f"an index of {len(traversals):,} traversals")
        return np.empty(shape, np.uint64)

    require_memory(24 * chains.count, f"an index of {trips.n_segments:,} segments", "number them from 0 up")
    offsets, runs = kernels.index_runs(
        trips, chains, traversals.start, traversals.stop, reach, allocate, thread_count(), vector_level()
    )
    return RunIndex(chains, offsets, runs)
