"""The second pass: traversals added up into bins, which are all that the regression sees.

A bin holds the traversals of one turn in one half hour. For trips in the sample that is a half hour of
one date, and each fold has its own bins. For all others it is a half hour of any weekday or weekend day.
"""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats, Ids, Ints, Mask
from etafast._kernels import predictor
from etafast._runtime import thread_count
from etafast._sums import KeyedSums
from etafast.errors import InputError
from etafast.model.roads import Roads
from etafast.model.routes import Routes, departures_of
from etafast.model.terms import FOLDS, ROUTE_AXES, Axis, Scope
from etafast.model.training.first_pass import FirstPass
from etafast.model.training.folds import label_hashes
from etafast.model.training.mending import Mended, mend
from etafast.model.training.partitions import Partitions
from etafast.table import TripTable, take_table

LEAST_RATIO = 0.01  # of a time to its mean, wherever its log is taken

_SLOTS_PER_HOUR = 2
# A key's bits, from the lowest: the fold, whether the trip starts here, the half hour, the turn.
_START_BIT, _SLOT_BIT, _TURN_BIT = 3, 4, 32
_SLOT_ZERO = 2**27  # slot 0 is for trips with no clock
_TOO_FAST, _TOO_SLOW = -2, -1  # keys under which those kinds of traversal are counted


@dataclass(frozen=True)
class _Trips:
    """Some trips, with the times and entry times that were given for them and the hashes of their ids."""

    routes: Routes
    times: Floats
    entries: Floats
    hashes: Ints

    @classmethod
    def of(cls, table: TripTable, first_pass: FirstPass, sampled: bool) -> "_Trips":
        """The table's trips that are in the sample, or those that are not."""
        hashes = label_hashes(table.trip_ids)
        in_sample = first_pass.folds.of_trips(hashes, departures_of(table)) < FOLDS
        chosen = np.flatnonzero((in_sample == sampled) & (np.diff(table.trips.offsets) > 0))
        table = table if len(chosen) == len(table) else take_table(table, chosen)
        assert table.trips.times is not None
        entries = np.full(len(table.trips.times), np.nan) if table.entry_times is None else table.entry_times
        return cls(
            first_pass.roads.routes(table, first_pass.numbers), table.trips.times, entries, hashes[chosen]
        )

    @classmethod
    def in_order(cls, parts: list["_Trips"]) -> "_Trips":
        """By departure, in an order that does not depend on the partitions."""
        routes = Routes.joined([part.routes for part in parts])
        times, entries, hashes = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("times", "entries", "hashes")
        )
        order = np.lexsort((routes.sums(routes.segments), routes.sums(times), hashes, routes.departures))
        rows = routes.rows_of(order)
        return cls(routes.take(order), times[rows], entries[rows], hashes[order])


@dataclass(frozen=True)
class Sample:
    """The trips that validate the fit, gathered in one place in order of departure.

    Attributes:
        given, entries: Each traversal's seconds and entry time as they were given.
        mended: Its seconds as the regression saw them.
        turns: Its turn.
        base: Its seconds at the median pace.
        bins: Its place among the bins of the sample, which means nothing if it was set aside.
        folds, hashes: Each trip's fold, and the hash of its id.
        scored: The trips whose errors count: those that were chosen at random, and whose total can be true.
    """

    routes: Routes
    given: Floats
    entries: Floats
    mended: Mended
    turns: Ids
    base: Floats
    bins: Ints
    folds: Ids
    hashes: Ints
    scored: Mask

    @property
    def halves(self) -> Ints:
        """0 or 1 for each trip, at random."""
        return self.hashes // 64 % 2

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """A value for each trip, repeated for each of its traversals."""
        return np.repeat(values, self.routes.sizes)


def entry_clocks(routes: Routes, times: Floats) -> Floats:
    """The clock as each traversal starts."""
    # Whole milliseconds add exactly, so the trips before this one leave no trace.
    elapsed = np.append(0, np.cumsum(np.rint(times * 1000).astype(np.int64)))
    within = elapsed[:-1] - np.repeat(elapsed[routes.offsets[:-1]], routes.sizes)
    return np.repeat(routes.departures, routes.sizes) + within / 1000


def _tally(trips: _Trips, roads: Roads, folds: Ints) -> tuple[KeyedSums, Ints, Mended, Ids, Floats]:
    """The sums of each bin; and each traversal's key, mended time, turn and seconds at the median pace."""
    routes = trips.routes
    turns, places, base = roads.network(roads.turn_counts[:, None]).describe(routes, thread_count())
    mended = mend(roads, routes, trips.times, base)
    folds, clocks = np.repeat(folds, routes.sizes), entry_clocks(routes, mended.times) + mended.times / 2
    hours = np.where(folds < FOLDS, clocks / 3600, predictor.hours(Axis.DAY, clocks))
    slots, within = np.divmod(np.nan_to_num(hours * _SLOTS_PER_HOUR, nan=-_SLOT_ZERO), 1)
    slots = (slots + _SLOT_ZERO).clip(0, 2 * _SLOT_ZERO - 1).astype(np.int64)
    keys = turns.astype(np.int64) << _TURN_BIT | slots << _SLOT_BIT | folds
    keys[routes.offsets[:-1]] |= 1 << _START_BIT
    keys[mended.too_fast], keys[mended.too_slow] = _TOO_FAST, _TOO_SLOW
    logs = np.log(np.maximum(mended.times / base, LEAST_RATIO))
    sums = KeyedSums.of(keys, 1, mended.times, base, logs, logs**2, within, mended.shared, *places[1:])
    return sums, keys, mended, turns, base


def _tally_unsampled(table: TripTable, first_pass: FirstPass) -> KeyedSums:
    trips = _Trips.of(table, first_pass, sampled=False)
    return _tally(trips, first_pass.roads, np.full(len(trips.hashes), FOLDS))[0]


def _sampled(table: TripTable, first_pass: FirstPass) -> list[_Trips]:
    return [_Trips.of(table, first_pass, sampled=True)]


@dataclass(frozen=True)
class Bins:
    """The mean traversal of each bin, in order of turn.

    Attributes:
        counts: The traversals in each bin.
        times: Their mean seconds.
        base: Their mean seconds at the median pace.
        logs, log_squares: The means of log(time / base) and of its square.
        groups: The bin's group at each scope.
        places: Its mean place on each axis, or NaN where that is not known.
        shared, too_fast, too_slow: How many traversals were mended, and how many set aside.
    """

    keys: Ints
    counts: Floats
    times: Floats
    base: Floats
    logs: Floats
    log_squares: Floats
    groups: Ids
    places: Floats
    shared: int
    too_fast: int
    too_slow: int

    @classmethod
    def of(cls, tally: KeyedSums, roads: Roads) -> "Bins":
        special = (int(tally.sums[0, tally.keys == key].sum()) for key in (_TOO_FAST, _TOO_SLOW))
        shared = int(tally.sums[6].sum())
        first = np.searchsorted(tally.keys, 0)
        keys, counts = tally.keys[first:], tally.sums[0, first:].copy()
        if not len(keys):
            raise InputError("there is nothing to learn from: every travel time is impossibly short or long")
        times, base, logs, log_squares, within = tally.sums[1:6, first:] / counts
        slots, dated = (keys & 2**_TURN_BIT - 1) >> _SLOT_BIT, keys & FOLDS < FOLDS
        hours = np.where(slots > 0, (slots - _SLOT_ZERO + within.clip(max=0.999)) / _SLOTS_PER_HOUR, np.nan)
        places = np.zeros((len(Axis), len(keys)))
        np.divide(tally.sums[7:, first:], counts, out=places[1:ROUTE_AXES])
        for axis, undated in (Axis.DAY, hours), (Axis.WEEK, np.nan), (Axis.DATE, np.nan):
            places[axis] = np.where(dated, predictor.hours(axis, hours * 3600), undated)
        places[Axis.HOUR] = places[Axis.DAY] - 48 * (places[Axis.DAY] >= 48)
        groups = roads.groups(keys >> _TURN_BIT)
        return cls(
            keys, counts, times, np.maximum(base, 1e-6), logs, log_squares, groups, places, shared, *special
        )

    @property
    def folds(self) -> Ints:
        return self.keys & FOLDS

    @property
    def sampled(self) -> Ints:
        """The bins of the sample."""
        return np.flatnonzero(self.folds < FOLDS)

    @property
    def segments(self) -> Ids:
        return self.groups[Scope.SEGMENT]


def second_pass(partitions: Partitions, first_pass: FirstPass) -> tuple[Bins, Sample]:
    """Adds up the trips where they lie, but for those of the sample, which are brought here."""
    trips = _Trips.in_order(partitions.sum(_sampled, first_pass))
    folds = first_pass.folds.of_trips(trips.hashes, trips.routes.departures)
    tally, keys, mended, turns, base = _tally(trips, first_pass.roads, folds)
    places = np.searchsorted(tally.keys, keys) - np.searchsorted(tally.keys, 0)
    if len(folds) < first_pass.trips:
        tally += partitions.sum(_tally_unsampled, first_pass)
    scored = first_pass.folds.at_random(trips.hashes) & mended.possible
    rows = trips.times, trips.entries, mended, turns, base, np.maximum(places, 0)
    return Bins.of(tally, first_pass.roads), Sample(
        trips.routes, *rows, folds.astype(np.int32), trips.hashes, scored
    )
