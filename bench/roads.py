"""Road networks, real or made up, and quickest paths on them."""

from dataclasses import dataclass

import numpy as np
from pyarrow import csv
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay

TYPICAL_SECONDS = 300.0  # destinations grow rarer on this scale


@dataclass(frozen=True)
class Roads:
    """Each segment's junctions, numbered from 0, and its free-flow time."""

    tails: np.ndarray
    heads: np.ndarray
    seconds: np.ndarray


def read_roads(path):
    """From a CSV file with the columns tail, head, length (metres) and speed (km/h)."""
    table = csv.read_csv(path)
    tails, heads, lengths, speeds = (table[name].to_numpy() for name in ("tail", "head", "length", "speed"))
    _, ends = np.unique(np.concatenate([tails, heads]), return_inverse=True)
    return Roads(*ends.reshape(2, -1), np.maximum(lengths / speeds * 3.6, 0.01))


def irregular_roads(n_junctions):
    """Two-way streets between junctions scattered about 110 m apart, with a few faster main roads.

    The streets are a Delaunay triangulation without each triangle's longest side. That leaves about 2.5 at a
    junction, as in a real town.
    """
    rng = np.random.default_rng(0)
    points = rng.random((n_junctions, 2)) * 110 * np.sqrt(n_junctions)
    corners = Delaunay(points).simplices.astype(np.int64)
    ends = np.sort([corners, np.roll(corners, 1, axis=1)], axis=0)
    sides = ends[0] * n_junctions + ends[1]
    longest = np.linalg.norm(points[ends[0]] - points[ends[1]], axis=2).argmax(axis=1)
    low, high = np.divmod(np.setdiff1d(sides, sides[np.arange(len(sides)), longest]), n_junctions)
    lengths = np.linalg.norm(points[low] - points[high], axis=1)
    graph = sparse.csr_array((lengths, (low.astype(np.int32), high.astype(np.int32))), (n_junctions,) * 2)
    on_main_road = np.zeros(n_junctions, bool)
    for start, at in rng.integers(n_junctions, size=(int(np.sqrt(n_junctions) / 4), 2)):
        before = dijkstra(graph, directed=False, indices=start, return_predecessors=True)[1]
        while at >= 0:
            on_main_road[at], at = True, before[at]
    seconds = lengths / np.where(on_main_road[low] & on_main_road[high], 70, 30) * 3.6
    order = rng.permutation(2 * len(low))
    return Roads(np.r_[low, high][order], np.r_[high, low][order], np.tile(seconds, 2)[order])


def quickest_paths(roads, n_trips, per_origin=250, taste=0.35):
    """Offsets and segment ids of trips in random order, `per_origin` of them from each random origin.

    Each origin has its own view of the travel times: a factor on every segment, whose log has the standard
    deviation `taste`. So a higher taste, or fewer trips from each origin, makes trips share less.
    """
    rng = np.random.default_rng(0)
    n = roads.tails.max() + 1
    keys = roads.tails.astype(np.int64) * n + roads.heads
    quickest_first = np.lexsort((roads.seconds, keys))
    keys, first = np.unique(keys[quickest_first], return_index=True)
    usable = quickest_first[first]  # one of each set of parallel segments, in CSR order
    heads = roads.heads[usable].astype(np.int32)
    starts = np.searchsorted(keys, np.arange(n + 1) * n).astype(np.int32)
    routes = []
    while len(routes) < n_trips:
        costs = roads.seconds[usable] * rng.lognormal(0, taste, len(usable))
        origin = rng.integers(n)
        graph = sparse.csr_array((costs, heads, starts), (n, n))
        seconds, before = dijkstra(graph, indices=origin, return_predecessors=True)
        places = np.searchsorted(keys, np.maximum(before, 0).astype(np.int64) * n + np.arange(n))
        way_in = usable[places.clip(max=len(keys) - 1)]
        appeal = np.exp(-seconds / TYPICAL_SECONDS)
        appeal[origin] = 0
        at, steps = rng.choice(n, per_origin, p=appeal / appeal.sum()), []
        while (moving := at != origin).any():
            steps.append(np.where(moving, way_in[at], -1).astype(np.int32))
            at = np.where(moving, before[at], origin)
        routes += [path[path >= 0] for path in np.array(steps[::-1]).T]
    routes = [routes[k] for k in rng.permutation(len(routes))[:n_trips]]
    return np.concatenate([[0], np.cumsum([len(route) for route in routes])]), np.concatenate(routes)
