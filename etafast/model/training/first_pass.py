"""The first pass: which roads were driven, how fast as a rule, and which trips make up the sample."""

from dataclasses import dataclass
from itertools import chain
from zlib import crc32

import numpy as np

from etafast._arrays import Floats, Ids, Ints, Mask
from etafast._sums import KeyedSums
from etafast.errors import InputError
from etafast.model.roads import Roads, turn_keys
from etafast.model.terms import FOLDS, Traversals
from etafast.model.training.partitions import Partitions
from etafast.table import Labels, TripTable

# Validation and effects of the date use a sample of whole trips, of about this size at most.
SAMPLE_TRAVERSALS = 1_000_000
SAMPLE_TRIPS = 100_000

_SMALLEST_SAMPLE = 50  # trips, however long they are
_STEPS_PER_DOUBLING = 64
_TOP_SPEED = 60.0  # m/s. Where the median is itself near that, the limit is four times the median.
_DAY = 86_400.0
_LONGEST_METRES = 1e9
_LATEST_CLOCK = 2e11  # seconds from 1970, some six thousand years


def departures_of(table: TripTable) -> Floats:
    """Each trip's first entry time, or NaN."""
    departures = np.full(len(table), np.nan)
    if table.entry_times is not None:
        driven = np.diff(table.trips.offsets) > 0
        departures[driven] = table.entry_times[table.trips.offsets[:-1][driven]]
    return departures


def label_hashes(labels: Labels) -> Ints:
    """A number below 2³² for each trip, as good as random but fixed by its label."""
    mixed = np.fromiter((crc32(label.encode(errors="replace")) for label in labels), np.uint64, len(labels))
    for _ in range(2):  # CRC is linear, so labels that count up would give a pattern.
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return (mixed >> np.uint64(32)).astype(np.int64)


def check_table(table: TripTable) -> None:
    """Refuses values that no trip can have. A `TripTable` may have been put together by hand."""
    trips, rows = table.trips, len(table.trips.segments)
    for name, size in (
        ("trip_ids", len(trips)),
        ("segment_ids", trips.n_segments),
        ("lengths", rows),
        ("entry_times", rows),
    ):
        values = getattr(table, name)
        if values is not None and np.shape(values) != (size,):
            raise InputError(f"the table's {name} has shape {np.shape(values)}, not ({size},)")
    for kind in set(map(type, chain(table.trip_ids, table.segment_ids))):
        if not issubclass(kind, str):
            raise InputError(f"the table's ids must be strings, not {kind.__name__}")
    for name, values, limit in (
        ("travel time", trips.times, np.inf),
        ("length", table.lengths, _LONGEST_METRES),
    ):
        if values is not None and not (possible := (values >= 0) & (values <= limit)).all():
            row = int(np.argmin(possible))
            trip = table.trip_ids[np.searchsorted(trips.offsets, row, side="right") - 1]
            raise InputError(f"trip {trip} has a {name} of {values[row]:g}, which is not possible")
    if (distant := np.abs(departures_of(table)) > _LATEST_CLOCK).any():
        raise InputError(f"trip {table.trip_ids[np.argmax(distant)]} departs thousands of years from now")


@dataclass(frozen=True)
class _Totals:
    turns: KeyedSums
    paces: KeyedSums  # a histogram of log seconds a metre
    times: KeyedSums  # and one of log seconds
    trips: int
    days: KeyedSums  # the departures on each

    def __add__(self, other: "_Totals") -> "_Totals":
        return _Totals(*(getattr(self, name) + getattr(other, name) for name in self.__dataclass_fields__))


def _days(table: TripTable) -> Floats:
    return np.floor(departures_of(table) / _DAY)


def _totals_of(table: TripTable) -> _Totals:
    check_table(table)
    times = table.trips.times
    if times is None:
        raise InputError("the trips have no travel times to learn from")
    lengths = np.zeros(len(times)) if table.lengths is None else table.lengths
    moving = (times > 0) & (lengths > 0)
    logs = np.log2(times[moving]) - np.log2(lengths[moving]), np.log2(times[times > 0])
    paces, durations = (KeyedSums.of(np.rint(_STEPS_PER_DOUBLING * log).astype(np.int64), 1) for log in logs)
    days = _days(table)
    return _Totals(
        KeyedSums.of(turn_keys(table.trips.segments, table.trips.offsets), 1, lengths),
        paces,
        durations,
        int(np.count_nonzero(np.diff(table.trips.offsets))),
        KeyedSums.of(days[np.isfinite(days)].astype(np.int64), 1),
    )


def _median(histogram: KeyedSums) -> float:
    running = np.cumsum(histogram.sums[0])
    step = histogram.keys[np.searchsorted(running, running[-1] / 2)]
    return float(np.exp2(min(step / _STEPS_PER_DOUBLING, 1000)))


@dataclass(frozen=True)
class FirstPass:
    """What later passes need to read a partition.

    Attributes:
        numbers: The number in `roads` of each of the partitions' segments.
        trips: How many trips have a traversal.
        timed: Whether any has a departure time.
        sample_share: The share of the trips that are in the sample.
        whole_days: Days whose trips share one fold: every other day, unless it is larger than a fold. They
            test forecasts for a new day, and the others test what can be learned from the same day.
    """

    roads: Roads
    numbers: Ids
    trips: int
    timed: bool
    sample_share: float
    whole_days: Ints

    @classmethod
    def of(cls, partitions: Partitions, labels: Labels) -> "FirstPass":
        found = partitions.sum(_totals_of)
        if not len(found.times.keys):
            raise InputError("there is nothing to learn from: no trip has a travel time above zero")
        if not 1e-4 <= (typical := _median(found.times)) <= 1e8:
            raise InputError(f"the median travel time is {typical:.3g}; travel times must be in seconds")
        roads = Roads.of(found.turns, labels, _median(found.paces) if len(found.paces.keys) else typical)
        if roads.mean_length and not len(found.paces.keys):
            raise InputError("no traversal has both a length and a travel time above zero")
        share = min(1.0, SAMPLE_TRAVERSALS / roads.counts.sum(), SAMPLE_TRIPS / found.trips)
        share = max(share, min(1.0, _SMALLEST_SAMPLE / found.trips))
        days, sizes = found.days.keys, found.days.sums[0]
        whole_days = days[sizes <= found.trips / FOLDS][::2]
        return cls(roads, roads.numbers(labels), found.trips, len(days) > 0, share, whole_days)

    def folds(self, table: TripTable) -> Ints:
        """Each trip's fold, or FOLDS for a trip outside the sample."""
        hashes = label_hashes(table.trip_ids)
        folds = np.where(self.on_whole_day(table), np.searchsorted(self.whole_days, _days(table)), hashes)
        return np.where(hashes < self.sample_share * 2**32, folds % FOLDS, FOLDS)

    def on_whole_day(self, table: TripTable) -> Mask:
        return np.isin(_days(table), self.whole_days)

    def describe(self, table: TripTable) -> Traversals:
        return self.roads.describe(table, self.numbers, counted=True)

    def impossible(self, times: Floats, base: Floats) -> tuple[Mask, Mask]:
        """The traversals that are too fast to be true, and those that are too slow to be part of a trip."""
        # A second is allowed for, since times may be rounded to it.
        least = base * min(1 / (_TOP_SPEED * self.roads.pace), 0.25) - 1
        return (times < least) & (self.roads.mean_length > 0), times > np.maximum(_DAY, 100 * base)
