"""Seeded trips of every shape that the kernels treat differently, and plain formulas to check them by."""

from functools import cache

import numpy as np
from scipy import sparse

import etafast as ef


def walks(rng, n, lengths, loyalty, usual=None):
    """Walks on a random graph with parallel edges, which take a segment's usual successor this often."""
    successors = np.column_stack(
        [rng.permutation(n) if usual is None else usual, rng.integers(n, size=(n, 2))]
    )
    steps = np.empty((max(lengths, default=0), len(lengths)), np.int64)
    here = rng.integers(n, size=len(lengths))
    for step in steps:
        step[:] = here
        strays = rng.random(len(here)) >= loyalty
        here = successors[here, strays * rng.integers(1, 3, len(here))]
    return ef.Trips.from_routes([steps[:length, k] for k, length in enumerate(lengths)], n_segments=n)


def shuffled(rng, trips):
    return ef.Trips(trips.offsets, rng.permutation(trips.n_segments)[trips.segments], None, trips.n_segments)


SAMPLES = {
    "no trips": lambda rng: ef.Trips([0], [], n_segments=5),
    "no segments": lambda rng: ef.Trips([0, 0, 0], []),
    "a few": lambda rng: walks(rng, 300, [5, 0, 9, 1, 0], 0.5),
    "grid": lambda rng: ef.sample_trips(ef.grid(12), 5000),
    "shuffled grid": lambda rng: shuffled(rng, ef.sample_trips(ef.grid(12), 5000)),
    "undirected grid": lambda rng: ef.sample_trips(ef.grid(10, directed=False), 3000),
    "winding": lambda rng: walks(rng, 200, rng.integers(30, size=3000), 0.35),
    "mostly straight": lambda rng: walks(rng, 400, rng.integers(40, size=2500), 0.85),
    "rings longer than a chain": lambda rng: walks(rng, 500, rng.integers(400, size=120), 0.995),
    "long runs": lambda rng: walks(rng, 300, rng.integers(150, size=900), 0.98),
    "merging roads": lambda rng: walks(
        rng, 600, rng.integers(50, size=1500), 0.85, (np.arange(600) + rng.integers(1, 9, size=600)) % 600
    ),
    "trips longer than a block": lambda rng: walks(rng, 90, [3, 9000, 0, 2048, 2049, 1, 8192, 70], 0.97),
    "mostly empty": lambda rng: walks(rng, 50, rng.integers(20, size=9000) * (rng.random(9000) < 0.1), 0.9),
    "single traversals": lambda rng: ef.Trips(np.arange(5001), np.arange(5000) % 70),
    "one segment": lambda rng: ef.Trips([0, 700, 1000], np.zeros(1000, int)),
}


@cache
def sample(name, dtype=np.int32):
    trips = SAMPLES[name](np.random.default_rng(1))
    return ef.Trips(trips.offsets, trips.segments.astype(dtype), n_segments=trips.n_segments)


def trip_numbers(trips):
    return np.repeat(np.arange(len(trips)), np.diff(trips.offsets))


@cache
def visits(trips):
    """The trips × segments matrix A."""
    ones, shape = np.ones(len(trips.segments), np.int64), (len(trips), trips.n_segments)
    return sparse.coo_array((ones, (trip_numbers(trips), trips.segments)), shape).tocsr()


def lagged_pairs(trips, max_lag):
    ids, trip = trips.segments, trip_numbers(trips)
    n = trips.n_segments
    keys = [np.empty(0, np.int64)]
    for lag in range(1, max_lag + 1):
        first = np.flatnonzero(trip[lag:] == trip[:-lag])
        keys.append(ids[first] * np.int64(n) + ids[first + lag])
    ahead = np.bincount(np.concatenate(keys), minlength=n * n).reshape(n, n)
    return ahead + ahead.T + np.diag(np.bincount(ids, minlength=n))


@cache
def random_covariance(n, density, seed=0):
    """A symmetric sparse matrix of mixed signs, with some rows that lack even a diagonal entry."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < density), 1)
    return sparse.csr_array(upper + upper.T + np.diag(rng.random(n) * (rng.random(n) < 0.9)))


@cache
def local_covariance(trips):
    """A symmetric matrix of mixed signs and even variances, which joins segments driven close together."""
    near = sparse.triu(sparse.csr_array(lagged_pairs(trips, 2)), 1, "csr").astype(float)
    near.data = np.random.default_rng(0).uniform(-1, 1, near.nnz)
    return sparse.csr_array(near + near.T + 2 * sparse.eye_array(trips.n_segments))
