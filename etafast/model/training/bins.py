"""The second pass: traversals added up into bins, which are all that the regression sees.

A bin holds the traversals of one turn in one half hour. For trips in the sample that is a half hour of
one date, and each fold has its own bins. For all others it is a half hour of any weekday or weekend day.
"""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats, Ids, Ints, Mask
from etafast._kernels import effects
from etafast._sums import KeyedSums
from etafast.errors import InputError
from etafast.model.terms import FOLDS, ROUTE_AXES, Axis, Scope, Traversals
from etafast.model.training.first_pass import FirstPass, departures_of
from etafast.model.training.partitions import Partitions
from etafast.table import TripTable, take_table

_SLOTS_PER_HOUR = 2
# A key's bits, from the lowest: the fold, whether the trip starts here, the half hour, the turn.
_START_BIT, _SLOT_BIT, _TURN_BIT = 3, 4, 32
_SLOT_ZERO = 2**27  # slot 0 is for trips with no clock
_TOO_FAST, _TOO_SLOW = -2, -1  # the keys of traversals that are set aside


def _clocks(table: TripTable, times: Floats) -> Floats:
    """The clock halfway along each traversal."""
    offsets = table.trips.offsets
    # Whole milliseconds add exactly, so the trips before this one leave no trace.
    ticks = np.rint(times * 1000).astype(np.int64)
    elapsed = np.concatenate([[0], np.cumsum(ticks)])
    sizes = np.diff(offsets)
    within = elapsed[:-1] - np.repeat(elapsed[offsets[:-1]], sizes)
    return np.repeat(departures_of(table), sizes) + (within + ticks / 2) / 1000


def _place(table: TripTable, routes: Traversals, first_pass: FirstPass) -> tuple[Ints, Floats, Floats]:
    """Each traversal's bin, its time, and how far into its half hour it falls."""
    assert table.trips.times is not None
    too_fast, too_slow = first_pass.impossible(table.trips.times, routes.base)
    times = np.where(too_slow, routes.base, table.trips.times)
    sizes = np.diff(routes.offsets)
    folds, clocks = np.repeat(first_pass.folds(table), sizes), _clocks(table, times)
    hours = np.where(folds < FOLDS, effects.hours(Axis.DATE, clocks), effects.hours(Axis.DAY, clocks))
    slots, within = np.divmod(np.nan_to_num(hours * _SLOTS_PER_HOUR, nan=-_SLOT_ZERO), 1)
    slots = (slots + _SLOT_ZERO).clip(0, 2 * _SLOT_ZERO - 1).astype(np.int64)
    keys = routes.groups[Scope.TURN].astype(np.int64) << _TURN_BIT | slots << _SLOT_BIT | folds
    keys[routes.offsets[:-1][sizes > 0]] |= 1 << _START_BIT
    keys[too_fast], keys[too_slow] = _TOO_FAST, _TOO_SLOW
    return keys, times, within


def _tally(table: TripTable, first_pass: FirstPass) -> KeyedSums:
    routes = first_pass.describe(table)
    keys, times, within = _place(table, routes, first_pass)
    return KeyedSums.of(keys, 1, times, routes.base, within, *routes.places)


@dataclass(frozen=True)
class Bins:
    """The mean traversal of each bin, in order of turn.

    Attributes:
        counts: The traversals in each bin.
        times: Their mean seconds.
        base: Their mean seconds at the median pace.
        groups: The bin's group at each scope.
        places: Its mean place on each axis, or NaN where that is not known.
        too_fast, too_slow: How many traversals were set aside.
    """

    keys: Ints
    counts: Floats
    times: Floats
    base: Floats
    groups: Ids
    places: Floats
    too_fast: int
    too_slow: int

    @classmethod
    def of(cls, partitions: Partitions, first_pass: FirstPass) -> "Bins":
        tally = partitions.sum(_tally, first_pass)
        too_fast, too_slow = (int(tally.sums[0, tally.keys == key].sum()) for key in (_TOO_FAST, _TOO_SLOW))
        first = np.searchsorted(tally.keys, 0)
        keys, counts = tally.keys[first:], tally.sums[0, first:].copy()
        if not len(keys):
            raise InputError("there is nothing to learn from: every travel time is impossibly short or long")
        times, base, within = tally.sums[1:4, first:] / counts
        slots, dated = (keys & 2**_TURN_BIT - 1) >> _SLOT_BIT, keys & FOLDS < FOLDS
        hours = np.where(slots > 0, (slots - _SLOT_ZERO + within.clip(max=0.999)) / _SLOTS_PER_HOUR, np.nan)
        places = np.empty((len(Axis), len(keys)))
        np.divide(tally.sums[4:, first:], counts, out=places[:ROUTE_AXES])
        for axis in range(ROUTE_AXES, len(Axis)):
            undated = hours if axis == Axis.DAY else np.nan
            places[axis] = np.where(dated, effects.hours(axis, hours * 3600), undated)
        turns = keys >> _TURN_BIT
        groups = first_pass.roads.groups(first_pass.roads.turns[turns] >> 32, turns)
        return cls(keys, counts, times, np.maximum(base, 1e-6), groups, places, too_fast, too_slow)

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


@dataclass(frozen=True)
class Sample:
    """One partition's trips of the sample.

    Attributes:
        bins: Each traversal's place among the bins of the sample.
        kept: False for a traversal that was set aside, whose bin means nothing.
        times: Each traversal's seconds, or zero if it was set aside.
    """

    table: TripTable
    routes: Traversals
    folds: Ints
    bins: Ints
    kept: Mask
    times: Floats


def sample_of(table: TripTable, first_pass: FirstPass, bin_keys: Ints) -> Sample:
    table = take_table(
        table, np.flatnonzero((first_pass.folds(table) < FOLDS) & (np.diff(table.trips.offsets) > 0))
    )
    routes = first_pass.describe(table)
    keys, times, _ = _place(table, routes, first_pass)
    kept = keys >= 0
    return Sample(table, routes, first_pass.folds(table), np.searchsorted(bin_keys, keys), kept, times * kept)
