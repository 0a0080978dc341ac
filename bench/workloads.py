"""The trips that the kernel benchmarks run on, with a network and a sparse Σ for each."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import etafast as ef
from bench.roads import irregular_roads, quickest_paths, read_roads
from etafast.network import adjacency

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
CITY_ROADS = DATA / "mannheim_roads.csv.gz"
# The workload on roads. Without the real ones it has another name, so that no table passes it off as City.
CITY = "City" if CITY_ROADS.exists() else "made-up town"
NAMES = [CITY, "cabs", "Quebec", "G", "G-shuffled", "winding", "1,000 trips"]

# The grid's side, the trips of G and City, and the traversals of the cabs, Quebec and winding workloads.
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
def city_roads(size):
    """Mannheim, Ludwigshafen and Heidelberg, or else an irregular network of about their size."""
    if size == "tiny":
        return irregular_roads(300)
    return read_roads(CITY_ROADS) if CITY_ROADS.exists() else irregular_roads(38_000)


def city_network(size):
    return ef.Network(city_roads(size).tails, city_roads(size).heads)


def city_trips(size):
    """Quickest paths. The full size takes a minute to make, so it is kept in build/."""
    roads, n_trips = city_roads(size), SIZES[size][1]
    if size != "full":
        return Workload(*quickest_paths(roads, n_trips), adjacency(city_network(size)))
    recipe = hashlib.sha256((ROOT / "bench" / "roads.py").read_bytes() + roads.seconds.tobytes()).hexdigest()
    path = ROOT / "build" / f"city-{n_trips}-{recipe[:12]}.npz"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        np.savez(unfinished := path.with_suffix(".part.npz"), *quickest_paths(roads, n_trips))
        unfinished.replace(path)
    with np.load(path) as arrays:
        return Workload(*arrays.values(), adjacency(city_network(size)))


def quebec_trips():
    return real_trips("quebec_trips.csv.gz")


@lru_cache(2)
def real_trips(file):
    """The trips of a table. Segments adjoin where a trip drove one after the other."""
    if not (DATA / file).exists():
        pytest.skip(f"../shared/data/{file} is not shipped with the project")
    trips = ef.read_trips(DATA / file).trips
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
        CITY: lambda: city_trips(size),
        "cabs": lambda: repeated(real_trips("sf_cabs.csv.gz"), traversals),
        "G": lambda: grid_trips(p, n_trips),
        "G-shuffled": lambda: shuffled(workload("G", size)),
        "Quebec": lambda: repeated(quebec_trips(), traversals),
        "winding": lambda: winding_walks(p, traversals),
        "1,000 trips": lambda: workload("G-shuffled", size).head(1000),
    }[name]()
