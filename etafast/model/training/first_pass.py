"""The first pass: which roads were driven, how long and how fast they are as a rule, and when trips ran."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

from etafast._arrays import Floats, Ids, Ints
from etafast._sums import KeyedSums
from etafast.errors import InputError
from etafast.model.roads import Roads, split_turns
from etafast.model.routes import check_table, departures_of
from etafast.model.training.folds import SLOT, Folds
from etafast.model.training.grouping import group_segments
from etafast.model.training.partitions import Partitions
from etafast.table import Clock, Labels, TripTable

MAX_CLASSES = 100  # of road; the rarest beyond this count as unknown

# Medians come from histograms of logs, which add up over partitions.
_STEPS_PER_DOUBLING = 64
_STEP_ZERO = 2**20
_END_WEIGHT = 2.0**-10  # a trip's first and last segments may be driven in part, so they hardly count
_ABSURD = 1000.0  # m/s, after ten minutes' grace: such a length says nothing of its segment


@dataclass(frozen=True)
class _Totals:
    """A histogram's key has the segment, if any, in its high 32 bits, and a step in the low."""

    turns: KeyedSums
    paces: KeyedSums
    times: KeyedSums
    lengths: KeyedSums  # by segment, as the next two are
    router_paces: KeyedSums
    classes: KeyedSums  # the step is a hash of the class's name
    slots: KeyedSums  # the trips and traversals that departed in each
    trips: int
    class_names: list[str]
    clocks: list[Clock]

    def __add__(self, other: "_Totals") -> "_Totals":
        return _Totals(*(getattr(self, name) + getattr(other, name) for name in self.__dataclass_fields__))


def _steps(values: Floats) -> Ints:
    return np.rint(_STEPS_PER_DOUBLING * np.log2(values).clip(-100, 1000)).astype(np.int64) + _STEP_ZERO


def _value_of(steps: Ints) -> Floats:
    return np.exp2(((steps & 0xFFFFFFFF) - _STEP_ZERO) / _STEPS_PER_DOUBLING)


def _hash_of(name: str) -> int:
    return crc32(name.encode(errors="replace"))


def _totals_of(table: TripTable) -> _Totals:
    check_table(table)
    times, offsets, sizes = table.trips.times, table.trips.offsets, np.diff(table.trips.offsets)
    if times is None:
        raise InputError("the trips have no travel times to learn from")
    segments = table.trips.segments.astype(np.int64) << 32
    following, weights = np.roll(table.trips.segments, -1).astype(np.int64) + 1, np.ones(len(times))
    following[offsets[1:][sizes > 0] - 1] = 0
    weights[offsets[:-1][sizes > 0]] = weights[following == 0] = _END_WEIGHT

    lengths = np.zeros(len(times)) if table.lengths is None else table.lengths
    measured = (lengths > 0) & (lengths / _ABSURD < times + 600)
    moving, metres, shares = measured & (times > 0), lengths[measured], weights[measured]
    router_paces = classes = KeyedSums.of(segments[:0], 1)
    if table.router_times is not None:
        routed = (
            np.isfinite(table.router_times) & (table.router_times > 0) & (measured | (table.lengths is None))
        )
        paces = table.router_times[routed] / (1 if table.lengths is None else lengths[routed])
        router_paces = KeyedSums.of(segments[routed] | _steps(paces), weights[routed])
    names = [] if table.road_class_names is None else list(table.road_class_names)
    if table.road_classes is not None:
        known, hashes = table.road_classes >= 0, np.array([*map(_hash_of, names)], np.int64)
        classes = KeyedSums.of(segments[known] | hashes[table.road_classes[known]], 1)
    slots = np.floor(departures_of(table) / SLOT)
    timed = np.isfinite(slots)
    return _Totals(
        KeyedSums.of(segments | following, 1),
        KeyedSums.of(_steps(times[moving] / metres[moving[measured]]), 1),
        KeyedSums.of(_steps(times[times > 0]), 1),
        KeyedSums.of(segments[measured] | _steps(metres), shares, 1, metres),
        router_paces,
        classes,
        KeyedSums.of(slots[timed].astype(np.int64), 1, sizes[timed]),
        int(np.count_nonzero(sizes)),
        names,
        [] if table.clock is None else [table.clock],
    )


def _medians(histograms: KeyedSums) -> Ints:
    """For each segment that has any, the entry of its histogram that holds the median."""
    firsts = np.flatnonzero(np.diff(histograms.keys >> 32, prepend=-1))
    running = np.append(0, np.cumsum(histograms.sums[0]))
    return (
        np.searchsorted(running, (running[firsts] + running[np.append(firsts, len(histograms))[1:]]) / 2) - 1
    )


def _overall_median(histograms: KeyedSums) -> float:
    """Over all segments together, or zero if there is nothing."""
    overall = KeyedSums.of(histograms.keys & 0xFFFFFFFF, histograms.sums[0])
    return float(_value_of(overall.keys[_medians(overall)]).sum())


def _roads_of(totals: _Totals, labels: Labels, pace: float) -> tuple[Roads, Ids]:
    """The roads, and the number in them of each label. The order of `labels` has no say in the result."""
    tails, heads = split_turns(totals.turns.keys)
    driven = np.unique(tails)
    driven = driven[np.argsort(labels[driven], kind="stable")]
    numbers = np.full(len(labels) + 1, -1)
    numbers[driven] = np.arange(len(driven))
    clusters = group_segments(numbers[tails], numbers[heads], totals.turns.sums[0], len(driven))
    order = np.lexsort(clusters[::-1])
    numbers[driven[order]] = np.arange(len(driven))
    turns = KeyedSums.of(numbers[tails] << 32 | numbers[heads] + 1, totals.turns.sums[0])
    changes = np.diff(clusters[:, order], prepend=clusters[:, order[:1]]) != 0

    lengths, router_paces, classes = np.zeros(len(driven)), np.zeros(len(driven)), np.full(len(driven), -1)
    middle = _medians(totals.lengths)
    lengths[numbers[totals.lengths.keys[middle] >> 32]] = np.divide(*totals.lengths.sums[:0:-1, middle])
    keys = totals.router_paces.keys[_medians(totals.router_paces)]
    router_paces[numbers[keys >> 32]] = _value_of(keys)
    uses = KeyedSums.of(totals.classes.keys & 0xFFFFFFFF, totals.classes.sums[0])
    hashes = uses.keys[np.argsort(-uses.sums[0], kind="stable")][:MAX_CLASSES].tolist()
    ranks, names = (
        {key: rank for rank, key in enumerate(hashes)},
        {_hash_of(n): n for n in sorted(totals.class_names)},
    )
    keys = totals.classes.keys[_medians(totals.classes)]
    classes[numbers[keys >> 32]] = [ranks.get(key, -1) for key in (keys & 0xFFFFFFFF).tolist()]
    roads = Roads(
        labels=labels[driven[order]],
        clusters=np.ascontiguousarray(np.cumsum(changes, axis=1, dtype=np.int32)),
        turns=turns.keys,
        turn_counts=turns.sums[0],
        lengths=lengths,
        unit=_overall_median(totals.lengths),
        pace=pace,
        router_paces=router_paces,
        router_pace=_overall_median(totals.router_paces),
        classes=classes.astype(np.int32),
        class_names=np.array([names[key] for key in hashes], object),
    )
    return roads, numbers[:-1].astype(np.int32)


@dataclass(frozen=True)
class FirstPass:
    """What later passes need to read a partition.

    Attributes:
        numbers: The number in `roads` of each of the partitions' segments.
        trips: How many trips have a traversal.
        timed: Whether any has a departure time.
        clock: The clock that those are on, if it is known.
    """

    roads: Roads
    numbers: Ids
    trips: int
    timed: bool
    clock: Clock | None
    folds: Folds

    @classmethod
    def of(cls, partitions: Partitions, labels: Labels, thorough: bool = False) -> "FirstPass":
        totals = partitions.sum(_totals_of)
        if not len(totals.times):
            raise InputError("there is nothing to learn from: no trip has a travel time above zero")
        if not 1e-4 <= (typical := _overall_median(totals.times)) <= 1e8:
            raise InputError(f"the median travel time is {typical:.3g}; travel times must be in seconds")
        if len(totals.lengths) and not len(totals.paces):
            raise InputError(
                "there is nothing to learn from: no traversal has both a length and a time above zero"
            )
        roads, numbers = _roads_of(totals, labels, _overall_median(totals.paces) or typical)
        clock = sum(totals.clocks[1:], totals.clocks[0]) if totals.clocks else None
        folds = Folds.of(totals.slots, totals.trips, roads.counts.sum(), thorough)
        return cls(roads, numbers, totals.trips, len(totals.slots) > 0, clock, folds)
