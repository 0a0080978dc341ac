"""Each counting kernel beside its peers.

Our side starts each round from a new `Trips`, and whatever it builds is on its clock. Making the `Trips` has
a row of its own. A peer starts from the form that it likes best, built off its clock. The side
"etafast again" starts from a `PreparedTrips`, whose making also has a row of its own.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import graphblas as gb
import numpy as np
import polars as pl
import pytest
from scipy import sparse

import etafast as ef
from bench.workloads import CITY, NAMES, workload
from etafast._runtime import thread_count

OURS = ["etafast", "etafast again"]
MAX_LAG = 4

each_workload = pytest.mark.parametrize("name", NAMES)


def sides(*peers):
    return pytest.mark.parametrize("side", [*OURS, *peers])


@pytest.fixture
def race(measure, side, name):
    """Times this test's side: `ours(trips)`, or what `peers[side](load)` returns."""

    def run(job, load, ours, peers, *, rounds=5, peer_rounds=1, **checks):
        if name == "1,000 trips":
            rounds, peer_rounds = 3 * rounds, 3 * peer_rounds
        if side == "etafast":
            measure(job, name, side, ours, setup=load.trips, rounds=rounds, **checks)
        elif side == "etafast again":
            trips = ef.PreparedTrips(load.trips())
            measure(job, name, side, lambda: ours(trips), rounds=(rounds + 1) // 2, **checks)
        else:
            measure(job, name, side, peers[side](load), rounds=peer_rounds, **checks)

    return run


def fingerprint(matrix):
    """A matrix's product with a random vector, and its entries, so that no side's result need be kept."""
    if isinstance(matrix, gb.Matrix):
        matrix = gb.io.to_scipy_sparse(matrix)
    return np.append(matrix @ np.random.default_rng(0).integers(2**20, size=matrix.shape[0]), matrix.nnz)


def graphblas_visits(load, dtype):
    visits = load.visits(dtype)
    visits.sum_duplicates()
    return gb.io.from_scipy_sparse(visits)


@pytest.mark.parametrize("side", ["etafast", "reading the ids once"])
@each_workload
def test_making_trips(measure, size, name, side):
    load = workload(name, size)
    parts = np.array_split(load.segments, min(thread_count(), len(load.segments) // 2**20 + 1))
    with ThreadPoolExecutor(len(parts)) as pool:

        def read():
            return max(pool.map(np.max, parts)) if len(parts) > 1 else load.segments.max()

        def make():
            return ef.Trips(load.offsets, load.segments).n_segments - 1

        measure("Trips", name, side, make if side == "etafast" else read, rounds=15, answer=int)


@pytest.mark.parametrize("side", ["etafast", "copying the ids"])
@each_workload
def test_preparing_trips(measure, size, name, side):
    run = ef.PreparedTrips if side == "etafast" else lambda trips: trips.segments.copy()
    measure("PreparedTrips", name, side, run, setup=workload(name, size).trips)


@sides("np.bincount")
@each_workload
@pytest.mark.parametrize("dtype", ["int32", "int64"])
def test_segment_counts(race, size, name, dtype):
    load = workload(name, size)
    load = replace(load, segments=load.segments.astype(dtype, copy=False))
    peers = {"np.bincount": lambda load: lambda: np.bincount(load.segments, minlength=load.n_segments)}
    job = "segment_counts" if dtype == "int32" else "segment_counts, int64 ids"
    race(job, load, ef.segment_counts, peers, rounds=15, peer_rounds=5, answer=np.asarray)


def polars_pairs(load):
    """Each pair in driving order, as one key. This was the quickest of the forms and engines tried."""
    key_type = np.uint32 if load.n_segments <= 2**16 else np.uint64
    frame = pl.LazyFrame({"trip": load.trip_numbers(), "segment": load.segments.astype(key_type)})
    trip, segment = pl.col("trip"), pl.col("segment")
    by_lag = [
        frame.select(key=(segment * load.n_segments + segment.shift(-lag)).filter(trip == trip.shift(-lag)))
        .group_by("key")
        .len()
        .with_columns(lag=lag)
        for lag in range(MAX_LAG + 1)
    ]
    return lambda: pl.concat(by_lag).collect(engine="streaming")


@sides("Polars")
@each_workload
def test_short_pairs(race, size, name):
    load = workload(name, size)

    def answer(pairs):
        if isinstance(pairs, pl.DataFrame):
            ends = np.divmod(pairs["key"].to_numpy(), load.n_segments)
            counts, shape = pairs["len"].to_numpy().astype(np.int64), (load.n_segments,) * 2
            mirrored = counts * (pairs["lag"].to_numpy() > 0)
            pairs = sparse.csr_array((counts, ends), shape) + sparse.csr_array((mirrored, ends[::-1]), shape)
        return fingerprint(pairs)

    def ours(trips):
        return ef.pair_counts(trips, MAX_LAG)

    race(f"pair_counts(max_lag={MAX_LAG})", load, ours, {"Polars": polars_pairs}, answer=answer)


def scipy_product(load):
    visits = load.visits(np.int64)
    return lambda: visits.T @ visits


def graphblas_product(load):
    visits = graphblas_visits(load, np.int64)
    return lambda: visits.T.mxm(visits).new()


@sides("GraphBLAS", "SciPy")
@each_workload
def test_all_pairs(race, size, name):
    load = workload(name, size)
    if name in (CITY, "G", "G-shuffled") or size == "quick":
        load = load.head(max(1000, load.n_trips // 5) if load.n_trips > 1000 else load.n_trips)
    peers = {"GraphBLAS": graphblas_product, "SciPy": scipy_product}
    race("pair_counts()", load, ef.pair_counts, peers, rounds=3 if size == "full" else 1, answer=fingerprint)


@sides("SciPy")
@each_workload
def test_trip_index(race, measure, size, name, side):
    load = workload(name, size)
    job, routes = "TripIndex and 100 routes", load.routes(100)

    def matrices(index):
        return [index.pair_counts(route) for route in routes]

    def slices(load):
        visits = load.visits(np.int32)

        def run():
            by_segment = visits.tocsc()
            return [(columns.T @ columns).toarray() for columns in (by_segment[:, route] for route in routes)]

        return run

    def answer(found):
        return np.concatenate([matrix.ravel() for matrix in found])

    if side == "etafast again":
        index = ef.TripIndex(load.trips())
        measure(job, name, side, lambda: matrices(index), answer=answer)
    else:
        race(job, load, lambda trips: matrices(ef.TripIndex(trips)), {"SciPy": slices}, answer=answer)


def masked_product(load):
    visits, sigma = graphblas_visits(load, float), gb.io.from_scipy_sparse(load.sigma)
    return lambda: (
        visits.mxm(sigma).new(mask=visits.S).ewise_mult(visits).new().reduce_rowwise().new().to_dense(0)
    )


@sides("GraphBLAS")
@each_workload
def test_covariance_sums(race, size, name):
    load = workload(name, size)
    cov = ef.MatrixCovariance(load.sigma)

    def ours(trips):
        return ef.covariance_sums(trips, cov)

    race("covariance_sums", load, ours, {"GraphBLAS": masked_product}, answer=np.asarray, rtol=1e-10)
