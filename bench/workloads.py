"""The trips that the kernel benchmarks run on, with a network and a sparse Σ for each."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import etafast as ef
from etafast.network import adjacency

QUEBEC = Path(__file__).resolve().parents[2] / "shared" / "data" / "quebec_trips.csv.gz"
NAMES = ["G", "G-shuffled", "Quebec", "winding", "1,000 trips"]

# The grid's side, G's trips, and the traversals of the Quebec and winding workloads.
SIZES = {"tiny": (10, 2000, 10**4), "quick": (100, 50_000, 10**6), "full": (100, 10**6, 10**7)}


@dataclass(frozen=True)
class Workload:
    """Plain arrays, and the 0/1 matrix of the segments that adjoin."""

    offsets: np.ndarray
    segments: np.ndarray
    adjacency: sparse.csr_array

    @property
    def n_segments(self):
        return self.adjacency.shape[0]

    @property
    def n_trips(self):
        return len(self.offsets) - 1

    def trips(self):
        return ef.Trips(self.offsets, self.segments, n_segments=self.n_segments)

    def head(self, n_trips):
        return Workload(self.offsets[: n_trips + 1], self.segments[: self.offsets[n_trips]], self.adjacency)

    def trip_numbers(self):
        return np.repeat(np.arange(self.n_trips, dtype=np.int32), np.diff(self.offsets))

    def visits(self, dtype):
        """The trips × segments matrix, with an entry for each traversal."""
        ones = np.ones(len(self.segments), dtype)
        arrays = (ones, self.segments.copy(), self.offsets.astype(np.int32))
        return sparse.csr_array(arrays, (self.n_trips, self.n_segments))

    def routes(self, count):
        chosen = np.random.default_rng(1).choice(self.n_trips, count, replace=False)
        return [self.segments[self.offsets[k] : self.offsets[k + 1]] for k in chosen]

    @cached_property
    def sigma(self):
        """The power of I + adjacency / 20 whose rows come nearest to 69 entries."""
        step = sparse.csr_array(sparse.eye_array(self.n_segments) + self.adjacency / 20)
        power, wanted = step, 69 * self.n_segments
        while abs((wider := power @ step).nnz - wanted) < abs(power.nnz - wanted):
            power = wider
        return power.sorted_indices()


def grid_trips(p, n_trips):
    net = ef.grid(p)
    trips = ef.sample_trips(net, n_trips)
    return Workload(trips.offsets, trips.segments, adjacency(net))


def shuffled(load):
    order = np.random.default_rng(0).permutation(load.n_segments)
    ids = np.argsort(order).astype(np.int32)
    return Workload(load.offsets, ids[load.segments], load.adjacency[order][:, order])


def winding_walks(p, traversals):
    """Walks on the grid as long as G's trips, which take any way on at a junction but back."""
    net, rng = ef.grid(p), np.random.default_rng(0)
    length = 2 * p // 3 + 1
    leaving = np.argsort(net.tails, kind="stable")
    starts = np.searchsorted(net.tails[leaving], np.arange((p + 1) ** 2 + 1))
    steps = np.empty((length, traversals // length), np.int32)
    steps[0] = rng.integers(net.n_segments, size=steps.shape[1])
    for here, there in pairwise(steps):
        undecided = np.arange(len(here))
        while len(undecided):
            junctions = net.heads[here[undecided]]
            there[undecided] = leaving[rng.integers(starts[junctions], starts[junctions + 1])]
            undecided = undecided[net.heads[there[undecided]] == net.tails[here[undecided]]]
    return Workload(np.arange(steps.shape[1] + 1) * length, steps.T.ravel(), adjacency(net))


@lru_cache(1)
def quebec_trips():
    """The 5,000 real trips. Segments adjoin where a trip drove one after the other."""
    if not QUEBEC.exists():
        pytest.skip(f"../shared/data/{QUEBEC.name} is not shipped with the project")
    trips = ef.read_trips(QUEBEC).trips
    ids = trips.segments.astype(np.int32)
    steps = np.setdiff1d(np.flatnonzero(ids[1:] != ids[:-1]), trips.offsets - 1)
    follows = sparse.csr_array((np.ones(len(steps)), (ids[steps], ids[steps + 1])), (trips.n_segments,) * 2)
    return Workload(trips.offsets, ids, ((follows + follows.T) > 0).astype(float))


def repeated(load, traversals):
    copies = -(-traversals // len(load.segments))
    offsets = np.concatenate([[0], np.cumsum(np.tile(np.diff(load.offsets), copies))])
    whole = Workload(offsets, np.tile(load.segments, copies), load.adjacency)
    return whole.head(int(np.searchsorted(offsets, traversals)))


@lru_cache(len(NAMES))
def workload(name, size):
    p, n_trips, traversals = SIZES[size]
    return {
        "G": lambda: grid_trips(p, n_trips),
        "G-shuffled": lambda: shuffled(workload("G", size)),
        "Quebec": lambda: repeated(quebec_trips(), traversals),
        "winding": lambda: winding_walks(p, traversals),
        "1,000 trips": lambda: workload("G-shuffled", size).head(1000),
    }[name]()
