"""Trips as runs along chains of segments, which is how the counting kernels skip most traversals.

A chain is a list of segments, each followed by the one that trips most often drive next. A run is a
stretch of one trip along one chain. Chains are learned from the trips, so ids may be in any order.
Pairs up to a lag use a forest instead, in which many segments may lead to the same successor.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints
from etafast._kernels import runs as kernels
from etafast._kernels.trip_index import MAX_SHARD_TRIPS, SPARE_ENTRIES, fill_index
from etafast._memory import require_memory
from etafast._runtime import thread_count, vector_level
from etafast.trips import Trips

_VOTES_PER_SEGMENT = 16  # enough to find the successor of all but the segments that few trips use
_LEAST_VISITS = 4  # with fewer traversals a segment, learning costs more than it saves
_LEAST_RUN = 2.5  # shorter runs are slower to handle than their traversals
_SHARD_TRAVERSALS = 2**20  # about as many as a thread can file in its cache

Ballots = NDArray[np.uint8]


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


@dataclass(frozen=True)
class Forest:
    """Every segment joined to its usual successor, in `count` trees. See csrc/pairs/forest.h."""

    count: int
    successors: NDArray[np.int32]
    ranks: NDArray[np.uint32]
    members: NDArray[np.int32]
    upstream: NDArray[np.uint32]
    starts: NDArray[np.uint32]
    mean_leg: float


@dataclass(frozen=True)
class StoredRuns:
    """Trip k has the runs from `offsets[k]` to `offsets[k+1]`, each a first code and a length."""

    offsets: Ints
    codes: NDArray[np.uint32]
    lengths: NDArray[np.uint8]


@dataclass(frozen=True)
class RunSource:
    """Where a kernel gets runs: from those `stored`, or else by finding them in the trips' ids."""

    trips: Trips
    n_traversals: int
    chains: Chains
    stored: StoredRuns | None = None

    def cut(self, traversals: int) -> Ints:
        """The first trip of each part, then the number of trips, for parts of about this many traversals.

        It does not depend on the number of threads, and it rises even if the offsets have been changed.
        """
        parts = self.n_traversals // traversals + 1
        targets = np.arange(1, parts) * (self.n_traversals // parts)
        inner = np.searchsorted(self.trips.offsets[:-1], targets)
        return np.sort(np.concatenate([[0], inner, [len(self.trips)]])).astype(np.int64)


@dataclass(frozen=True)
class RunIndex:
    """Every run, filed by shard of trips and then by chain. See csrc/counting/trip_index.h."""

    chains: Chains
    first_trips: Ints
    starts: Ints
    directory: NDArray[np.uint32]
    entries: NDArray[np.uint32]


def cast_votes(trips: Trips) -> Ballots | None:
    """A sample's votes on each segment's usual successor, or None if the trips are too few for that."""
    total, n = len(trips.segments), trips.n_segments
    if total < max(_LEAST_VISITS * n, kernels.LEAST_SAMPLE):
        return None
    return kernels.cast_votes(trips, min(_VOTES_PER_SEGMENT * n, total // 4, 2**30))


def learn_chains(trips: Trips, ballots: Ballots | None) -> Chains:
    """Chains that make these trips few runs, where there are such."""
    chains = None if ballots is None else Chains(*kernels.chains_from(trips, ballots))
    return chains if chains and chains.count and chains.mean_run >= _LEAST_RUN else Chains(trips.n_segments)


def learn_forest(trips: Trips, ballots: Ballots | None) -> Forest | None:
    """A forest that makes these trips few legs, where there is one."""
    if ballots is None:
        return None
    n = trips.n_segments
    successors, members = np.empty((2, n), np.int32)
    ranks, upstream, starts = np.empty((3, n + 1), np.uint32)
    forest = Forest(0, successors, ranks, members, upstream, starts, 1.0)
    count, mean_leg = kernels.fill_forest(trips, ballots, forest)
    return replace(forest, count=count, mean_leg=mean_leg) if mean_leg >= _LEAST_RUN else None


def plain_runs(trips: Trips) -> RunSource:
    """The trips without chains, so that each traversal is a run."""
    return RunSource(trips, len(trips.segments), Chains(trips.n_segments))


def index_runs(runs: RunSource) -> RunIndex:
    """Files the runs under their chains."""
    chains, total = runs.chains, runs.n_traversals
    # Each shard lists every chain, so it must be large beside their number.
    size = max(
        min(_SHARD_TRAVERSALS, total // (2 * thread_count()) + 1), min(48 * chains.count + 2**16, 2**30)
    )
    first_trips = runs.cut(size)
    if np.diff(first_trips).max() > MAX_SHARD_TRIPS:
        first_trips = np.union1d(first_trips, np.arange(0, len(runs.trips), MAX_SHARD_TRIPS))
    room = int(np.diff(runs.trips.offsets[first_trips].clip(0, total)).max(initial=0))
    shape = (len(first_trips) - 1, chains.count + 1)
    require_memory(
        4 * shape[0] * shape[1], f"an index of {runs.trips.n_segments:,} segments", "number them from 0 up"
    )
    capacity = min(total, int(1.5 * total / chains.mean_run) + len(runs.trips)) + SPARE_ENTRIES
    while True:
        require_memory(4 * capacity + 8 * room, f"an index of {total:,} traversals")
        starts, entries = np.empty(shape[0], np.int64), np.empty(capacity, np.uint32)
        index = RunIndex(chains, first_trips, starts, np.zeros(shape, np.uint32), entries)
        needed = fill_index(runs, index, room, thread_count(), vector_level())
        if needed <= capacity:
            entries.resize(needed, refcheck=False)
            entries[-SPARE_ENTRIES:] = 0
            return index
        capacity = needed
