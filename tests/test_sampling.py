import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import etafast as ef
from etafast.sampling import coordinate_law


def route_law(net, alpha):
    """The probability of every route, from the definition."""
    p, law = net.p, Counter()
    mass = stats.betabinom.pmf(np.arange(p + 1), p, alpha, alpha)

    def walk(start, end, stride):
        return list(range(start, end, stride if end > start else -stride))

    for i, j, k, m in itertools.product(range(p + 1), repeat=4):
        origin, destination = i * (p + 1) + j, k * (p + 1) + m
        for corner, strides in ((i * (p + 1) + m, (1, p + 1)), (k * (p + 1) + j, (p + 1, 1))):
            path = [*walk(origin, corner, strides[0]), *walk(corner, destination, strides[1]), destination]
            if origin != destination:
                law[tuple(ef.Trips.from_paths(net, [path])[0].tolist())] += mass[[i, j, k, m]].prod()
    total = sum(law.values())
    return {route: weight / total for route, weight in law.items()}


@pytest.mark.parametrize(("p", "alpha", "directed"), [(1, 1, True), (4, 0.3, True), (3, 3, False)])
def test_routes_follow_the_law(p, alpha, directed):
    net, n = ef.grid(p, directed), 60_000
    law = route_law(net, alpha)
    seen = Counter(tuple(route.tolist()) for route in ef.sample_trips(net, n, alpha, seed=1))
    assert set(seen) <= set(law)
    assert stats.chisquare([seen[route] for route in law], [n * law[route] for route in law]).pvalue > 1e-3


def test_the_law_is_accurate_at_any_alpha():
    k = np.arange(301)
    np.testing.assert_allclose(coordinate_law(300, 0.3), stats.betabinom.pmf(k, 300, 0.3, 0.3), rtol=1e-10)
    np.testing.assert_allclose(coordinate_law(300, 1e200), stats.binom.pmf(k, 300, 0.5), rtol=1e-9)
    np.testing.assert_allclose(coordinate_law(300, 1e-200)[[0, -1]], 0.5)


def test_a_seed_fixes_the_trips_on_any_number_of_threads():
    net = ef.grid(7)
    trips = ef.sample_trips(net, 300_000, seed=5)
    with threadpool_limits(1):
        fewer = ef.sample_trips(net, 270_001, seed=5)
    np.testing.assert_array_equal(fewer.segments, trips.segments[: trips.offsets[270_001]])
    assert trips.segments.dtype == np.int32
    assert not np.array_equal(ef.sample_trips(net, 50, seed=6).offsets, trips.offsets[:51])
    assert len(ef.sample_trips(net, 0)) == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"net": ef.Network([0], [1])}, "etafast.grid"),
        ({"n": -1}, "n must be at least 0"),
        ({"alpha": 0}, "alpha must be above 0"),
        ({"seed": 0.5}, "seed must be a whole number"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(ef.InputError, match=cause):
        ef.sample_trips(**{"net": ef.grid(3), "n": 5} | arguments)


def test_a_sample_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match="GB of memory"):
        ef.sample_trips(ef.grid(3), 10**15)
