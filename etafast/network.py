"""Road networks: any graph, and the paper's grid."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from etafast._arrays import Ids, Ints, read_only, whole_number, whole_numbers
from etafast._memory import require_memory
from etafast.errors import InputError

if TYPE_CHECKING:
    from scipy import sparse

MAX_GRID = 23_000  # a larger grid has more segments than 32-bit ids can name


class Network:
    """Segment s runs from vertex `tails[s]` to vertex `heads[s]`. Parallel segments are allowed.

    Args:
        tails, heads: The vertex at which each segment starts, and at which it ends. Any whole numbers
            from 0 up will do.
        directed: False lets a segment be driven either way.

    >>> Network([0, 1, 1], [1, 2, 2]).n_segments
    3
    """

    def __init__(self, tails: ArrayLike, heads: ArrayLike, *, directed: bool = True) -> None:
        self.tails: Ints = _vertex_ids(tails, "tails")
        self.heads: Ints = _vertex_ids(heads, "heads")
        self.directed = bool(directed)
        if len(self.tails) != len(self.heads):
            raise InputError(f"tails has {len(self.tails)} entries but heads has {len(self.heads)}")

    @property
    def n_segments(self) -> int:
        """The number of segments. Their ids run from 0."""
        return len(self.tails)

    def __repr__(self) -> str:
        return f"Network({self.n_segments} segments, directed={self.directed})"

    @cached_property
    def _vertices(self) -> tuple[Ints, Ints, Ints]:
        ids, places = np.unique(np.concatenate([self.tails, self.heads]), return_inverse=True)
        return ids, places[: self.n_segments], places[self.n_segments :]


def numbered_ends(net: Network) -> tuple[Ints, Ints, Ints]:
    """The vertex ids in use, and each segment's tail and head as a place among them."""
    return net._vertices


def adjacency(net: Network) -> "sparse.csr_array":
    """The symmetric 0/1 matrix A: different segments, where one's head is the other's tail."""
    from scipy import sparse

    ids, tails, heads = net._vertices
    turns = int(np.bincount(tails, minlength=len(ids))[heads].sum())
    require_memory(100 * turns, f"the adjacency of a network with {turns:,} turns")
    rows, ones = np.arange(net.n_segments + 1), np.ones(net.n_segments, bool)
    shape = (net.n_segments, len(ids))
    follows = sparse.csr_array((ones, heads, rows), shape) @ sparse.csr_array((ones, tails, rows), shape).T
    adjacent = (follows + follows.T).tocoo()
    apart = adjacent.row != adjacent.col
    return sparse.csr_array(
        (np.ones(apart.sum()), (adjacent.row[apart], adjacent.col[apart])), adjacent.shape
    )


def segments_between(net: Network, origins: Ids, destinations: Ids) -> Ints:
    """The lowest segment that can be driven from each origin to its destination, or -1."""
    ids, tails, heads = net._vertices
    if net.n_segments == 0:
        return np.full(len(origins), -1)
    start, end = (np.searchsorted(ids, side).clip(max=len(ids) - 1) for side in (origins, destinations))
    known = (ids[start] == origins) & (ids[end] == destinations)
    if not net.directed:
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
        start, end = np.minimum(start, end), np.maximum(start, end)
    keys, segments = np.unique(tails * len(ids) + heads, return_index=True)
    wanted = start * len(ids) + end
    place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(known & (keys[place] == wanted), segments[place], -1)


class Grid(Network):
    """The network that `grid` returns.

    Segments are numbered along roads, in groups of p(p+1). With k in 0..p-1 the step along a road:

        group 0   (i, k) -> (i, k+1)         id = i*p + k
        group 1   (k, j) -> (k+1, j)         id = p(p+1) + j*p + k
        group 2   (i, p-k) -> (i, p-k-1)     id = 2p(p+1) + i*p + k      directed only
        group 3   (p-k, j) -> (p-k-1, j)     id = 3p(p+1) + j*p + k      directed only
    """

    def __init__(self, p: int, directed: bool = True) -> None:
        self.p = whole_number(p, "p", 1, MAX_GRID)
        require_memory(200 * self.p**2, f"a grid with p = {self.p}")
        vertices = np.arange((self.p + 1) ** 2).reshape(self.p + 1, self.p + 1)
        roads = [vertices, vertices.T]
        if directed:
            roads += [road[:, ::-1] for road in roads]
        stacked = np.concatenate(roads)
        super().__init__(stacked[:, :-1].ravel(), stacked[:, 1:].ravel(), directed=directed)

    def __repr__(self) -> str:
        return f"grid({self.p}, directed={self.directed})"


def grid(p: int, directed: bool = True) -> Grid:
    """The grid on vertices {0..p}², where (i, j) has id i*(p+1) + j.

    Args:
        p: The number of segments along each side.
        directed: Whether each direction of a road is a segment of its own. An undirected segment has
            its tail at the lower coordinate.

    Returns:
        A `Network` of 4p(p+1) segments, or half as many if it is undirected.

    >>> grid(3).n_segments, grid(3, directed=False).n_segments
    (48, 24)
    """
    return Grid(p, directed)


def _vertex_ids(values: ArrayLike, name: str) -> Ints:
    ids = whole_numbers(values, name).astype(np.int64)
    if ids.size and ids.min() < 0:
        place = int(np.argmax(ids < 0))
        raise InputError(f"{name}[{place}] is {ids[place]}; a vertex id cannot be negative")
    return read_only(ids)
