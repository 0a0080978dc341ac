"""The rows that have been observed: numbering, pooling for routes, and forgetting."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from etafast._arrays import Floats, Ids, Ints
from etafast._kernels.recent import RowStore
from etafast._runtime import thread_count
from etafast.model.live.pools import DAY, HOUR, RULE, PoolingRule, Pools, Scope
from etafast.model.live.residuals import Residuals
from etafast.table import Labels

# The rows of the latest KEPT_DAYS days that have any are kept, within these limits on their number.
KEPT_DAYS, FEWEST_KEPT, MOST_KEPT = 28, 100_000, 2_000_000
# A route looks back over at most half of what is kept, so that forgetting cannot change its ETA.
_MOST_READ = MOST_KEPT // 2
_DUE = 0.2  # forgetting copies the rest, so it waits until this share of the rows is due
# Ids often recur from day to day. A trip is an id within one day, which starts at this time on the clock.
_DAY_STARTS = 4 * HOUR
_INSTANT = 1e-3  # a row of no duration still ends after it starts


@dataclass(frozen=True)
class Routes:
    """Routes as the pooling needs them.

    Attributes:
        trip_ids, departures, since, until: For each route. It reads rows with since < end <= until.
        offsets: Where each route's traversals start in the next three.
        nodes: Each traversal's segment, as `RecentRows.nodes` numbers it.
        shares: Its share of the route's time, multiplied by its sensitivity.
        novelties: 1 where the fit never saw its segment, and near 0 where it saw it often.
        middles: For each route, what `middles_of` gives.
    """

    trip_ids: Labels
    departures: Floats
    since: Floats
    until: Floats
    offsets: Ints
    nodes: Ids
    shares: Floats
    novelties: Floats
    middles: Floats


class RecentRows:
    """A set of observed rows. Several threads may read it at once, but a change must run alone.

    Attributes:
        forgotten: Rows that ended by this time may have been dropped.
    """

    def __init__(self, clusters: Ids) -> None:
        """`clusters` holds each of the model's segments' area, corridor and stretch."""
        self._clusters, self.forgotten = clusters, -np.inf
        parents, levels, above = [np.array([-1])], [np.array([Scope.CITY])], np.zeros(clusters.shape[1], int)
        segments = np.arange(clusters.shape[1])
        for level, groups in (
            (Scope.AREA, clusters[0]),
            (Scope.STRETCH, clusters[2]),
            (Scope.SEGMENT, segments),
        ):
            self._first_segment = sum(map(len, parents))
            parents.append(np.zeros(groups.max() + 1, int))
            parents[-1][groups], above = above, groups + self._first_segment
            levels.append(np.full(len(parents[-1]), level))
        self._first_unseen = self._first_segment + len(segments)
        self._store = RowStore(*(np.concatenate(parts).astype(np.int32) for parts in (parents, levels)))
        self._unseen: dict[str, int] = {}
        self._trips: dict[tuple[str, float], int] = {}

    def __len__(self) -> int:
        return len(self._store)

    def __getstate__(self) -> dict[str, Any]:
        labels = {"trips": list(self._trips), "unseen": list(self._unseen)}
        return labels | {"clusters": self._clusters, "forgotten": self.forgotten, "rows": self._store.rows()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Takes the rows that ended after the cutoff, if there is one, and numbers their labels anew."""
        RecentRows.__init__(self, state["clusters"])
        self.forgotten = state["forgotten"]
        kept = state["rows"][2] > state.get("cutoff", -np.inf)
        trips, nodes, ends, residuals, weights = (column[kept] for column in state["rows"])
        used, trips = np.unique(trips, return_inverse=True)
        unseen = nodes >= self._first_unseen
        new, places = np.unique(nodes[unseen] - self._first_unseen, return_inverse=True)
        nodes[unseen] = self._first_unseen + places
        self._unseen = {state["unseen"][old]: self._first_unseen + k for k, old in enumerate(new.tolist())}
        self._insert([state["trips"][k] for k in used.tolist()], trips, nodes, ends, residuals, weights)

    def nodes(self, numbers: Ids, labels: Labels | None = None, *, add: bool = False) -> Ids:
        """The store's number for segments with these numbers in the model, or -1 if it has none.

        A segment that the model lacks is known by its label. With `add`, it is given a number if need be.
        """
        nodes = np.where(numbers < 0, -1, numbers + self._first_segment).astype(np.int32)
        if labels is not None and (unseen := labels[numbers < 0].tolist()):
            if add:  # The store grows first, so that even after Ctrl-C no number lies outside it.
                self._store.grow(self._first_unseen + len(self._unseen) + len(unseen), 0)
                for label in unseen:
                    self._unseen.setdefault(label, self._first_unseen + len(self._unseen))
            nodes[numbers < 0] = [self._unseen.get(label, -1) for label in unseen]
        return nodes

    def add(
        self, trip_ids: Labels, offsets: Ints, nodes: Ids, entries: Floats, times: Floats, found: Residuals
    ) -> None:
        """Adds the usable rows of these trips."""
        rows = np.flatnonzero(found.usable & (nodes >= 0))
        trips = np.repeat(np.arange(len(trip_ids)), np.diff(offsets))[rows]
        ends = entries[rows] + np.maximum(times[rows], _INSTANT)
        days = _day_of(ends)
        starts = (np.diff(trips, prepend=-1) != 0) | (np.diff(days, prepend=0) != 0)
        keys = list(zip(trip_ids[trips[starts]].tolist(), days[starts].tolist(), strict=True))
        self._insert(keys, np.cumsum(starts) - 1, nodes[rows], ends, found.values[rows], found.weights[rows])

    def _insert(
        self, keys: list[tuple[str, float]], trips: Ints, nodes: Ids, ends: Floats, *values: Floats
    ) -> None:
        """`trips` gives each row's place among the keys, and `values` are the residuals and weights."""
        self._store.grow(self._first_unseen + len(self._unseen), len(self._trips) + len(keys))
        numbers = np.array([self._trips.setdefault(key, len(self._trips)) for key in keys], np.int32)
        hashes = np.array([zlib.crc32(str(key[0]).encode(errors="replace")) for key in keys], np.uint32)
        order = np.lexsort((hashes[trips], ends))
        trips, (residuals, weights) = trips[order], (column[order].astype(np.float32) for column in values)
        self._store.add(numbers[trips], hashes[trips], nodes[order], ends[order], residuals, weights)

    def oldest_read(self, departures: Floats, since: Floats) -> Floats:
        """The time after which each route may read rows: `since`, unless that is too many rows ago."""
        return np.maximum(since, self._store.ends_before(departures, _MOST_READ))

    def pool(self, routes: Routes, part: slice, rule: PoolingRule = RULE) -> Pools:
        """The pools of a run of routes."""
        departures = routes.departures[part]
        keys = zip(routes.trip_ids[part].tolist(), _day_of(departures).tolist(), strict=True)
        # A trip that is under way as a day starts has its rows under the day before.
        own = np.array([self._trips.get((id_, day - k), -1) for id_, day in keys for k in (0, 1)], np.int32)
        clocks = departures, routes.since[part], routes.until[part], routes.middles[part]
        traversals = routes.offsets[part.start :], routes.nodes, routes.shares, routes.novelties
        return Pools(*self._store.pool(rule, *traversals, *clocks, own, thread_count()))

    def without_old_rows(self) -> "RecentRows":
        """A copy without the rows that are due to be forgotten, or this set itself if few are."""
        if len(self) <= FEWEST_KEPT:
            return self
        # Days are counted, not measured back from the newest row, since one wrong date could empty the set.
        cutoff = np.array([np.inf])
        for _ in range(KEPT_DAYS):
            cutoff = np.ceil(self._store.ends_before(cutoff, 0) / DAY - 1) * DAY
        most, fewest = (
            self._store.ends_before(np.array([np.inf]), count) for count in (MOST_KEPT, FEWEST_KEPT)
        )
        end = float(cutoff.clip(most, fewest)[0])
        if self._store.count_by(end) < _DUE * len(self):
            return self
        kept = RecentRows.__new__(RecentRows)
        kept.__setstate__(self.__getstate__() | {"cutoff": end, "forgotten": max(end, self.forgotten)})
        return kept


def _day_of(clocks: Floats) -> Floats:
    return np.floor((clocks - _DAY_STARTS) / DAY)


def middles_of(departures: Floats, offsets: Ints, seconds: Floats) -> Floats:
    """When each route's traversals should end, as a mean weighted by their seconds."""
    routes = np.arange(len(departures)).repeat(offsets[1:] - offsets[:-1])
    totals, squares = (np.bincount(routes, x, len(departures)) for x in (seconds, seconds**2))
    return departures + (totals + squares / np.maximum(totals, 1e-9)) / 2


def novelties(counts: Floats) -> Floats:
    """The share of a segment's prior variance that is left after this many traversals, roughly."""
    return 1 / (1 + counts / 3)
