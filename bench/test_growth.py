"""How each kernel's time and memory grow with the number of trips, on one thread and on two."""

from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

import etafast as ef
from bench.memory import peak_bytes, reset_peak
from bench.workloads import SIZES, grid_trips

TRIPS = {"tiny": [100, 1000], "quick": [10**5, 10**6], "full": [10**5, 10**6, 10**7]}
KERNELS = {
    "segment_counts": lambda trips, cov: ef.segment_counts(trips),
    "pair_counts(max_lag=4)": lambda trips, cov: ef.pair_counts(trips, 4),
    "pair_counts()": lambda trips, cov: ef.pair_counts(trips),
    "TripIndex": lambda trips, cov: ef.TripIndex(trips),
    "covariance_sums": ef.covariance_sums,
}
# All pairs of 10⁷ trips would take about 10 GB, and the quick size has no time for any.
MOST_FOR_ALL_PAIRS = {"tiny": 1000, "quick": 0, "full": 10**6}


def pytest_generate_tests(metafunc):
    size = metafunc.config.getoption("--size")
    cells = [
        (n_trips, kernel, threads)
        for n_trips in TRIPS[size]
        for kernel in KERNELS
        if kernel != "pair_counts()" or n_trips <= MOST_FOR_ALL_PAIRS[size]
        for threads in (1, 2)
    ]
    metafunc.parametrize(("n_trips", "kernel", "threads"), cells)


@lru_cache(1)
def inputs(p, n_trips):
    load = grid_trips(p, n_trips)
    return load, ef.MatrixCovariance(load.sigma)


def result_bytes(result):
    if isinstance(result, ef.TripIndex):
        return result._index.entries.nbytes + result._index.directory.nbytes
    if isinstance(result, np.ndarray):
        return result.nbytes
    return result.data.nbytes + result.indices.nbytes + result.indptr.nbytes


def extra_memory(run):
    """Peak resident memory during `run()` beyond its input and result, or None where that is unknown."""
    try:
        before = reset_peak()
    except (AttributeError, OSError):
        return None
    result = run()
    return max(0, peak_bytes() - before - result_bytes(result))


def test_growth(benchmark, remark, size, n_trips, kernel, threads):
    load, cov = inputs(SIZES[size][0], n_trips)
    trips, rounds = load.trips(), 1 if size == "tiny" or kernel == "pair_counts()" else 3
    benchmark.group, benchmark.name = f"growth of {kernel}", f"{n_trips:,} trips, {threads} threads"

    def run():
        return KERNELS[kernel](trips, cov)

    with threadpool_limits(threads, "openmp"):
        extra = extra_memory(run) if threads == 2 else None
        benchmark.pedantic(run, rounds=rounds)
    if benchmark.stats is not None:
        each = benchmark.stats.stats.median / len(load.segments) * 1e9
        benchmark.extra_info.update(kernel=kernel, trips=n_trips, threads=threads, nanoseconds=each)
        given = load.segments.nbytes + load.offsets.nbytes
        memory = (
            ""
            if extra is None
            else f", {extra / 1e6:,.0f} MB beyond the output and the {given / 1e6:,.0f} MB input"
        )
        remark(f"{kernel}, {benchmark.name}: {each:.2f} ns a traversal{memory}")
