"""Bayes `fit` and 100 risks: beside the textbook way in NumPy, and on large networks beside `np.bincount`.

Our clock includes working out Σ from the network. The textbook way is handed Σ dense. It must also factor a
dense Q, so its workloads are as large as the grid with p = 30 and its p³ trips, in segments and traversals.
"""

import sys
from functools import lru_cache

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.csgraph import breadth_first_order

import etafast as ef
from bench.memory import peak_bytes, reset_peak
from bench.workloads import (
    CITY,
    Workload,
    grid_trips,
    quebec_trips,
    repeated,
    shuffled,
    winding_walks,
    workload,
)

SIDE = {"tiny": 6, "quick": 20, "full": 30}
PRIOR = ef.Prior(1.0, 0.5)


def kept_where(load, kept):
    """The trips with only these traversals. Those left empty are dropped."""
    offsets = np.unique(np.concatenate([[0], np.cumsum(kept)])[load.offsets])
    return Workload(offsets, load.segments[kept], load.adjacency)


def first_visits(load):
    """The textbook formula has no rule for revisits."""
    kept = np.zeros(len(load.segments), bool)
    keys = load.trip_numbers() * np.int64(load.n_segments) + load.segments
    kept[np.unique(keys, return_index=True)[1]] = True
    return kept_where(load, kept)


def district(load, n):
    """The trips within the n segments nearest to the busiest."""
    busiest = np.bincount(load.segments).argmax()
    nearest = breadth_first_order(load.adjacency, busiest, return_predecessors=False)[:n]
    ids = np.full(load.n_segments, -1, np.int32)
    ids[nearest] = np.arange(n)
    renamed = Workload(load.offsets, ids[load.segments], load.adjacency[nearest][:, nearest])
    return kept_where(renamed, renamed.segments >= 0)


@lru_cache(1)
def history(name, p):
    grid = grid_trips(p, p**3)
    return {
        "grid": lambda: grid,
        "grid, shuffled": lambda: shuffled(grid),
        "Quebec district": lambda: repeated(
            first_visits(district(quebec_trips(), grid.n_segments)), len(grid.segments)
        ),
        "winding": lambda: first_visits(winding_walks(p, len(grid.segments))),
        "1,000 trips": lambda: grid_trips(p, 1000),
    }[name]()


def covariance(load):
    return ef.DiffusionCovariance._from_adjacency(load.adjacency, 1.0, 1.0, 1.0)


def add_by_trip(q, load, sigma):
    for route in np.split(load.segments, load.offsets[1:-1]):
        block = np.ix_(route, route)
        q[block] += np.linalg.inv(sigma[block])


def add_by_length(q, load, sigma):
    """Inverts the blocks of all trips of one length in one call, which is quicker than a loop over trips."""
    lengths = np.diff(load.offsets)
    for length in np.unique(lengths):
        ids = load.segments[load.offsets[:-1][lengths == length, None] + np.arange(length)].astype(np.int64)
        places = ids[:, :, None] * len(q) + ids[:, None, :]
        np.add.at(q.ravel(), places.ravel(), np.linalg.inv(sigma.take(places)).ravel())


PEERS = {"NumPy, batched": add_by_length, "NumPy, a loop": add_by_trip}


def textbook_risks(load, sigma, routes, add_blocks):
    n = load.n_segments
    q = np.eye(n) / PRIOR.variance
    add_blocks(q, load, sigma)
    e = np.zeros((n, len(routes)))
    for k, route in enumerate(routes):
        e[route, k] = 1
    factor = linalg.cho_factor(q.T, overwrite_a=True, check_finite=False)
    return (e * linalg.cho_solve(factor, e, check_finite=False)).sum(axis=0)


@pytest.mark.parametrize("side", ["etafast", *PEERS])
@pytest.mark.parametrize("name", ["grid", "grid, shuffled", "Quebec district", "winding", "1,000 trips"])
def test_bayes(measure, size, name, side):
    p = SIDE[size]
    load = history(name, p)
    job, routes = f"Bayes fit and 100 risks, p = {p}", load.routes(min(100, load.n_trips))
    checks = {"answer": np.asarray, "rtol": 1e-6}
    if side in PEERS:
        sigma = covariance(load).block(np.arange(load.n_segments))
        measure(job, name, side, lambda: textbook_risks(load, sigma, routes, PEERS[side]), rounds=1, **checks)
    else:

        def ours(trips):
            return ef.BayesEstimator(PRIOR, covariance(load)).fit(trips).risk(routes).total

        measure(job, name, side, ours, setup=load.trips, rounds=5, **checks)


@pytest.mark.parametrize("side", ["etafast", "np.bincount"])
@pytest.mark.parametrize("solver", ["cg", "cholmod"])
@pytest.mark.parametrize("name", [CITY, "cabs", "G-shuffled"])
def test_bayes_at_scale(measure, remark, size, name, solver, side):
    """No peer can do this job here, so the yardstick is one count of the same ids."""
    load, job = workload(name, size), f"Bayes fit and 100 risks, {solver}"
    if side == "np.bincount":
        measure(job, name, side, lambda: np.bincount(load.segments, minlength=load.n_segments))
        return
    if solver == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    routes = load.routes(100)

    def ours(tol=1e-6):
        estimator = ef.BayesEstimator(PRIOR, covariance(load), solver, tol).fit(load.trips())
        return estimator.risk(routes).total, estimator.fit_info

    before = reset_peak() if sys.platform == "linux" else None
    risks, info = measure(job, name, side, ours)
    memory = "" if before is None else f"{(peak_bytes() - before) / 1e9:.2f} GB beyond the trips; "
    remark(f"{job}, {name}: {memory}{info}")
    assert info.error_bound <= 1e-6
    if solver == "cg":
        finer, finer_info = ours(1e-7)
        np.testing.assert_allclose(risks, finer, info.error_bound + finer_info.error_bound + 1e-12)
