"""A random history on the grid, drawn straight into the statistics that the estimators read."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from etafast._arrays import Floats, Ids, Ints, offsets_of
from etafast._kernels.grid_history import CornerDraws, ShapeSums
from etafast._runtime import thread_count
from etafast.estimators.history import Neighbors, WindowCounts
from etafast.experiments.query_tally import QueryTally
from etafast.experiments.route_sums import RouteSums
from etafast.network import Grid
from etafast.sampling import Ends, lengths_between, trips_between
from etafast.trips import Trips

Listed = tuple[Ends, Ints, Ints]  # windows, their counts and their starts

MAX_TRIPS = 2**53  # counts pass through doubles

# Positions this close to a corner are always drawn jointly, and all positions on a grid this small, so that
# no usual order of the Bayes estimator changes the history.
_JOINT_WITHIN = 12
_JOINT_GRID = 64

# Up to this many trips at a corner are quicker to draw one at a time than as counts.
_FEW_TRIPS = 1200

_CHUNK_WINDOWS = 2**19
_CHUNK_WORK = 3 * 2**29  # factoring this much takes under a second, so Ctrl-C is heeded
_TILE_SIDE = 64
_COVERING_LEG = 24  # longer than any window
_TRIPS_PER_THREAD = 100_000


class GridHistory:
    """n trips from the route law, as a `CountedHistory` for the given query routes. No trip is held.

    A multinomial gives each corner its number of trips, and each corner has its own random stream. One pass
    over the corners yields the windows and fills the queries' tallies, so the Bayes estimator is
    fitted first.
    """

    def __init__(
        self,
        net: Grid,
        law: Floats,
        n: int,
        key: int,
        queries: Ends,
        radii: Sequence[int],
        sums: RouteSums,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self.routes = trips_between(net, queries)
        self.net, self._law, self._key, self._sums, self._progress = net, law, key, sums, progress
        self.n_trips, self._queries, self.radii = n, queries, list(radii)
        self._query_of = {route.tobytes(): k for k, route in enumerate(self.routes)}
        self._joint_within = net.p if net.p <= _JOINT_GRID else max(_JOINT_WITHIN, sums.reach)
        self._few = _FEW_TRIPS
        self._drawn: tuple[CornerDraws, QueryTally] | None = None

        at_vertex = np.outer(law, law)
        chance = np.stack([at_vertex * (1 - at_vertex)] * 2).ravel()
        # NumPy gives what rounding leaves over to the last class, so that should be the likeliest.
        rarest_first = np.argsort(chance, kind="stable")
        trips = np.empty(len(chance), np.int64)
        trips[rarest_first] = np.random.default_rng(key).multinomial(n, chance[rarest_first] / chance.sum())
        self._trips = trips.reshape(2, *at_vertex.shape)

    @property
    def n_segments(self) -> int:
        return self.net.n_segments

    def pair_counts(self, route: Ids) -> Ints:
        return self._tallies()[1].pair_counts(self._query_of[route.astype(np.int32).tobytes()])

    def neighbors(self, query: int, radius: int) -> Neighbors:
        """The totals of the trips whose origin and destination each lie within `radius` of a query's."""
        draws, tally = self._tallies()
        index = self.radii.index(radius) * len(self._queries) + query
        count = int(tally.neighbor_counts[index].sum())
        visits = np.zeros(self.n_segments if count else 0, np.int64)
        if count:
            draws.add_visits(index, visits)
        used = np.flatnonzero(visits != 0)
        return Neighbors(count, used, visits[used].astype(float), float(tally.neighbor_sums[index].sum()))

    def covering_routes(self) -> Trips:
        """Long routes through each kind of corner. Where Σ does not repeat, every trip is part of one."""
        p, fold = self.net.p, self._sums.fold
        kinds = np.flatnonzero(np.diff(fold, prepend=-1))
        kinds[len(kinds) // 2] = p // 2
        leg = max(2 * self._sums.reach, _COVERING_LEG)
        axis, x, y, one, two = map(np.ravel, np.meshgrid([0, 1], kinds, kinds, [-leg, leg], [-leg, leg]))
        return trips_between(self.net, _ends(axis, (x + one).clip(0, p), x, y, (y + two).clip(0, p)))

    def windows(self, order: int | None, parts: Iterable[Listed] | None = None) -> Iterator[WindowCounts]:
        """The windows at this order, or else the whole trips. `parts` gives some that are drawn already."""
        if parts is None:
            parts = self.draw(2 * self.net.p if order is None else order)
        # Each chunk costs the estimator some passes over all segments, so small ones are joined.
        for ends, counts, starts in _joined(parts, 0 if order is None else self.n_segments // 4):
            lengths = lengths_between(ends)
            work = np.cumsum(lengths**2 * (16 + lengths))
            cuts = np.searchsorted(work, np.arange(0, work[-1], _CHUNK_WORK), side="right")
            for first, last in itertools.pairwise(np.unique([*cuts, len(ends)])):
                yield WindowCounts(
                    trips_between(self.net, ends[first:last]), counts[first:last], starts[first:last]
                )

    def _tallies(self) -> tuple[CornerDraws, QueryTally]:
        assert self._drawn is not None, "the pass over the windows fills the tallies"
        return self._drawn

    def draw(self, order: int, interior: ShapeSums | None = None) -> Iterator[Listed]:
        """Yields each tile's short trips and turning windows, and then the straight windows.

        Those that `interior` adds up are left out.
        """
        p = self.net.p
        order = min(order, 2 * p)
        within = min(max(self._joint_within, order), p)
        tally = QueryTally(p, self._queries, self.radii)
        windows = np.zeros((2, 4, p + 1, p + 1), np.int64)
        draws = CornerDraws(
            self.net, self._law, self._key, order, within, self._few, windows, tally, self._sums
        )

        # A corner has 4·order turning windows, of which a trip gives at most `order`, and its short trips.
        turning = 0 if order == 2 * p else np.minimum(self._trips, 4) * order
        room = turning + np.minimum(self._trips, min(2 * order * (order + 1), (p + 1) ** 2))
        side = self._tile_side(int(room.max()), within)
        # Threads wait for each other several times a tile, which only a long draw repays.
        threads = min(thread_count(), side, 1 + self.n_trips // _TRIPS_PER_THREAD)
        for i, j in itertools.product(range(0, p + 1, side), repeat=2):
            tile = np.s_[:, i : i + side, j : j + side]
            slots = offsets_of(room[tile].ravel())
            ends = np.empty((slots[-1] + 1, 5), np.int16)
            counts, starts = np.zeros((2, len(ends)), np.int64)
            trips = np.ascontiguousarray(self._trips[tile])
            draws.draw_tile(i, j, trips, slots, ends, counts, starts, interior, threads)
            yield _driven(ends, counts, starts)
            self._progress(trips.size / self._trips.size)
        draws.finish(threads)
        self._drawn = draws, tally
        for listed in _straight_windows(windows[0].cumsum(axis=2), windows[1], order):
            if interior is not None:
                interior.take(*listed)
            yield _driven(*listed)

    def _tile_side(self, room: int, within: int) -> int:
        """Small enough that a tile's windows fit in a chunk and its draws leave time to heed Ctrl-C."""
        p, queries = self.net.p, len(self._queries)
        parts = min(2 * within + 1 + queries // 5, p + 1)
        draws = min(int(self._trips.max()), parts**2) * (1 + queries // 200) + queries
        side = math.isqrt(min(_CHUNK_WINDOWS // max(room, 1), 2**24 // max(draws, 1), _TILE_SIDE**2))
        return math.ceil((p + 1) / math.ceil((p + 1) / max(side, 1)))


def _driven(ends: Ends, counts: Ints, starts: Ints) -> Listed:
    used = np.flatnonzero(counts != 0)
    return ends.take(used, axis=0), counts[used], starts[used]


def _joined(parts: Iterable[Listed], least: int) -> Iterator[Listed]:
    """Joins parts that follow each other until they hold at least this many windows."""
    waiting, size = [], 0
    for part in itertools.chain(parts, [None]):
        if part is not None and len(part[0]):
            waiting.append(part)
            size += len(part[0])
        if waiting and (part is None or size >= least):
            ends, counts, starts = map(np.concatenate, zip(*waiting, strict=True))
            yield ends, counts, starts
            waiting, size = [], 0


def _straight_windows(counts: Ints, starts: Ints, order: int) -> Iterator[Listed]:
    """From counts by [direction group, road, first step], in squares of the grid so that Σ's rows are few."""
    p, side = counts.shape[1] - 1, 2 * _TILE_SIDE
    group, road, step = np.nonzero(counts)
    axis, rising = group % 2, group < 2
    start = np.where(rising, step, p - step)
    end = start + np.where(rising, order + 1, -order - 1)
    ends = _ends(axis, start, end, road, road)
    square = ends[:, 0] // side * (p + 1.0) + ends[:, 1] // side
    by_square = np.argsort(square, kind="stable")
    for chunk in np.split(by_square, np.flatnonzero(np.diff(square[by_square])) + 1):
        if chunk.size:
            place = group[chunk], road[chunk], step[chunk]
            yield ends[chunk], counts[place], starts[place]


def _ends(axis: Ints, start: Ints, second_road: Ints, first_road: Ints, end: Ints) -> Ends:
    """Routes that go along `first_road` of an axis from `start`, and then along `second_road` to `end`."""
    ends = np.column_stack([a.astype(np.int16) for a in (first_road, start, end, second_road, axis)])
    return np.where(axis[:, None] == 0, ends, ends[:, [1, 0, 3, 2, 4]])
