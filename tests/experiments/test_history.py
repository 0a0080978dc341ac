"""The counted history against plain counts of the same trips, and against the law where it draws no trips."""

from collections import Counter

import numpy as np
import pytest
from scipy import sparse, stats
from threadpoolctl import threadpool_limits

import etafast as ef
from etafast._kernels.grid_history import binomials
from etafast.covariance.base import route_blocks
from etafast.covariance.grid import GridDiffusion
from etafast.experiments.history import GridHistory
from etafast.experiments.route_sums import RouteSums, route_sums
from etafast.sampling import coordinate_law, draw_ends, trips_between
from etafast.trips import take_trips, trip_sums


def diffusion_sums(net, v):
    cov = GridDiffusion(net, 1, v, 1)
    return ef.DiffusionCovariance(net, v=v), route_sums(net.p, cov.model, cov.on_model, cov.reach)


def all_trips(history):
    """The history's trips, one by one."""
    routes = []
    for chunk in history.windows(None):
        np.testing.assert_array_equal(chunk.counts, chunk.starts)
        routes += [
            route for route, count in zip(chunk.windows, chunk.counts, strict=True) for _ in range(count)
        ]
    return ef.Trips.from_routes(routes, n_segments=history.n_segments)


def listed(history, order):
    counts, starts = Counter(), Counter()
    for chunk in history.windows(order):
        ids, offsets = tuple(chunk.windows.segments.tolist()), chunk.windows.offsets.tolist()
        for k, (count, start) in enumerate(zip(chunk.counts.tolist(), chunk.starts.tolist(), strict=True)):
            counts[ids[offsets[k] : offsets[k + 1]]] += count
            starts[ids[offsets[k] : offsets[k + 1]]] += start
    return counts, +starts


def windows_of(route, order):
    return [tuple(route[k : k + order + 1]) for k in range(max(len(route) - order, 1))]


def end_points(net, trips):
    """(i, j) of each trip's origin and destination on the directed grid."""
    first, last = trips.segments[trips.offsets[:-1]], trips.segments[trips.offsets[1:] - 1]
    return np.column_stack([*np.divmod(net.tails[first], net.p + 1), *np.divmod(net.heads[last], net.p + 1)])


def within(ends, query, radius):
    gaps = np.abs(ends[:, :4] - query[:4])
    return (gaps[:, :2].sum(axis=1) <= radius) & (gaps[:, 2:].sum(axis=1) <= radius)


def folded(net, trips):
    """Trips of the directed grid, on `net`."""
    if net.directed:
        return trips
    back, ids = np.divmod(trips.segments, net.n_segments)
    return ef.Trips(
        trips.offsets, np.where(back, ids + net.p - 1 - 2 * (ids % net.p), ids), None, net.n_segments
    )


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(
    ("p", "n", "alpha", "v", "few"),
    [
        (1, 40, 1, 1, 0),
        (5, 4000, 0.5, 1, 0),
        (6, 3000, 2, 1, 10**6),
        (3, 0, 1, 1, 0),
        (70, 600, 0.2, 0.02, 10**6),
    ],
)
def test_statistics_are_those_of_its_trips(p, n, alpha, v, few, directed):
    net, law, radii = ef.grid(p, directed), coordinate_law(p, alpha), [0, p // 3 + 1]
    cov, sums = diffusion_sums(net, v)
    assert (sums.reach < p) == (p == 70)
    queries = draw_ends(law, 25, key=1)
    history, twin = (GridHistory(grid, law, n, 2, queries, radii, sums) for grid in (net, ef.grid(p)))
    history._few = twin._few = few
    driven = all_trips(twin)
    trips, ends = folded(net, driven), end_points(ef.grid(p), driven)
    assert len(trips) == n

    for order in 0, 1, 4:
        windows = [windows_of(route.tolist(), order) for route in trips]
        assert listed(history, order) == (
            Counter(w for row in windows for w in row),
            Counter(row[0] for row in windows),
        )
    index, own_sums = ef.TripIndex(trips), np.array([block.sum() for block in route_blocks(cov, trips)])
    for k, route in enumerate(history.routes):
        np.testing.assert_array_equal(history.pair_counts(route), index.pair_counts(route))
        for radius in radii:
            chosen, found = np.flatnonzero(within(ends, queries[k], radius)), history.neighbors(k, radius)
            segments, visits = np.unique(take_trips(trips, chosen).segments, return_counts=True)
            assert found.count == len(chosen)
            np.testing.assert_array_equal(found.segments, segments)
            np.testing.assert_array_equal(found.visits, visits)
            assert found.covariance_sum == pytest.approx(own_sums[chosen].sum(), rel=1e-11)


@pytest.mark.parametrize(("p", "v", "directed"), [(41, 0.3, True), (60, 1, False)])
def test_translated_rows_are_the_covariances_own(p, v, directed):
    net = ef.grid(p, directed)
    cov, shape = GridDiffusion(net, 2, v, 0.5), (net.n_segments,) * 2
    assert cov.model.p < p
    rows = np.arange(0, net.n_segments, 3)
    tables = cov._table(rows), ef.DiffusionCovariance(net, 2, v, 0.5)._table(rows)
    copied, own = (sparse.csr_array((t.values, t.columns, t.offsets), shape) for t in tables)
    assert copied.has_canonical_format
    assert abs(copied - own).sum(axis=1).max() < 1e-12


def test_route_sums_hold_for_a_dense_matrix():
    net, law = ef.grid(4), coordinate_law(4, 1)
    factor = np.random.default_rng(0).normal(size=(80, 80))
    matrix = factor.T @ factor
    cov = ef.MatrixCovariance(matrix)
    sums = route_sums(4, net, cov, 4)
    history = GridHistory(net, law, 500, 0, draw_ends(law, 1, 0), [8], sums)
    expected = sum(matrix[np.ix_(route, route)].sum() for route in all_trips(history))
    assert history.neighbors(0, 8).covariance_sum == pytest.approx(expected, rel=1e-12)


def pooled_history(net, law, n, key, queries, radii, sums):
    """A history drawn as counts, with as few positions drawn jointly as its statistics allow."""
    history = GridHistory(net, law, n, key, queries, radii, sums)
    history._few, history._joint_within = 0, 2
    return history


@pytest.mark.parametrize(("directed", "n"), [(True, 20_000), (False, 10**13)])
def test_counts_drawn_without_trips_have_the_moments_of_the_law(directed, n):
    """Each statistic is a sum over independent trips, so the law gives its mean and all covariances."""
    p, order, radius, repeats = 7, 2, 3, 300
    net, law = ef.grid(p, directed), coordinate_law(p, 0.7)
    queries = np.array([[0, 1, 6, 7, 0], [1, 0, 7, 5, 1], [6, 6, 1, 2, 1], [2, 7, 2, 0, 0]], np.int16)
    # Any tables serve as covariance sums, if they reach no further than the joint draws.
    rng = np.random.default_rng(0)
    sums = RouteSums(2, np.arange(p + 1), rng.random((2, *[p + 1] * 4)), rng.random((2, 2, 2, p + 1, p + 1)))

    ends = np.array([e for e in np.ndindex(*[p + 1] * 4, 2) if e[:2] != e[2:4]], np.int16)
    chance = law[ends[:, :4]].prod(axis=1) / law[ends[:, :4]].prod(axis=1).sum()
    every = trips_between(net, ends)
    windows = [windows_of(route.tolist(), order) for route in every]
    names = sorted({window for row in windows for window in row})[::13]
    codes = window_codes(ef.Trips.from_routes(names))
    visits = np.zeros((len(every), net.n_segments))
    visits[np.repeat(np.arange(len(every)), np.diff(every.offsets)), every.segments] = 1
    columns = [[name in row for row in windows] for name in names]
    columns += [[name == row[0] for row in windows] for name in names]
    for query, route in zip(queries, trips_between(net, queries), strict=True):
        inside = within(ends, query, radius)
        columns += [visits[:, s] * visits[:, t] for s, t in route[np.transpose(np.triu_indices(len(route)))]]
        columns += [inside, inside * [looked_up(sums, row) for row in ends.tolist()], *(visits.T * inside)]
    each_trip = np.array(columns, float)

    def statistics(key):
        history = pooled_history(net, law, n, key, queries, [radius], sums)
        chunks = [(window_codes(c.windows)[:, None] == codes, c) for c in history.windows(order)]
        found = [sum(np.array([c.counts, c.starts]) @ matches for matches, c in chunks).ravel()]
        for k, route in enumerate(history.routes):
            near, dense = history.neighbors(k, radius), np.zeros(net.n_segments)
            dense[near.segments] = near.visits
            found += [
                history.pair_counts(route)[np.triu_indices(len(route))],
                [near.count, near.covariance_sum],
                dense,
            ]
        return np.concatenate(found)

    with threadpool_limits(1):
        drawn = np.array([statistics(key) for key in range(repeats)], float)
    mean = each_trip @ chance
    assert not drawn[:, mean == 0].any()
    drawn, each_trip, mean = drawn[:, mean > 0], each_trip[mean > 0], mean[mean > 0]
    covariance = (each_trip * chance) @ each_trip.T - np.outer(mean, mean)
    spread = np.sqrt(covariance.diagonal())
    scores = (drawn - n * mean) / (spread * np.sqrt(n))
    assert np.abs(scores.mean(axis=0)).max() < 4.5 / np.sqrt(repeats)

    # Whitened scores are uncorrelated only if every joint dependence is right, and the law's exact
    # linear relations among the statistics must hold in each draw.
    variances, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
    free = variances > 1e-9
    assert np.abs(scores @ directions[:, ~free]).max() < 1e-4
    white = scores @ directions[:, free] / np.sqrt(variances[free])
    assert np.mean(white**2) == pytest.approx(1, abs=0.02)
    assert np.abs(white.T @ white / repeats - np.eye(free.sum())).max() < 0.45


def window_codes(windows):
    """A number that names each window of a few segments."""
    places = np.arange(len(windows.segments)) - np.repeat(windows.offsets[:-1], np.diff(windows.offsets))
    return trip_sums(windows, (windows.segments + 1) * 1000.0**places)


def looked_up(sums, ends):
    """A route's covariance sum, as `RouteSums` defines it."""
    axis = ends[4]
    start, y, x, end = ends[1 - axis], ends[axis], ends[3 - axis], ends[2 + axis]
    a, e = (min(max(outer, at - sums.reach), at + sums.reach) for outer, at in ((start, x), (end, y)))
    first, second = sums.outer[axis, 0, int(start > x), y], sums.outer[axis, 1, int(end > y), x]
    return sums.inner[axis, y, x, a, e] + first[start] - first[a] + second[end] - second[e]


def test_neither_threads_nor_the_order_change_a_large_history():
    net, law = ef.grid(66), coordinate_law(66, 1)
    sums, queries = diffusion_sums(net, 0.02)[1], draw_ends(law, 5, 0)

    def drawn(threads, order):
        history = GridHistory(net, law, 10**7, 3, queries, [7], sums)
        with threadpool_limits(threads):
            assert sum(chunk.starts.sum() for chunk in history.windows(order)) == 10**7
        return np.concatenate(
            [
                [*history.pair_counts(route).ravel(), *history.neighbors(k, 7).visits]
                for k, route in enumerate(history.routes)
            ]
        )

    np.testing.assert_array_equal(drawn(1, 1), drawn(2, 6))


@pytest.mark.parametrize(
    ("n", "p"),
    [(3, 0.4), (19, 0.5), (20, 0.5), (90, 0.85), (1000, 0.5), (10**9, 1.2e-8), (10**9, 2e-9), (2**53, 0.3)],
)
def test_binomials_follow_their_law(n, p):
    draws = np.empty(2_000_000, np.int64)
    binomials(1, n, p, draws)
    law = stats.binom(n, p) if n < 10**12 else stats.norm(n * p, np.sqrt(n * p * (1 - p)))
    cuts = np.unique(np.floor(law.ppf(stats.norm.cdf(np.linspace(-4, 4, 200)))).clip(0, n - 1))
    expected = np.diff([0, *law.cdf(cuts), 1]) * len(draws)
    assert (
        stats.chisquare(np.bincount(np.searchsorted(cuts, draws), minlength=len(expected)), expected).pvalue
        > 1e-3
    )


@pytest.mark.parametrize("order", [3, None])
def test_smaller_chunks_list_the_same_windows(order, monkeypatch):
    net, law = ef.grid(5), coordinate_law(5, 1)
    history = GridHistory(net, law, 300, 0, draw_ends(law, 1, 0), [0], diffusion_sums(net, 1)[1])
    expected = listed(history, order)
    monkeypatch.setattr("etafast.experiments.history._CHUNK_WORK", 1000)
    assert max(len(chunk.counts) for chunk in history.windows(order)) < 60
    assert listed(history, order) == expected
