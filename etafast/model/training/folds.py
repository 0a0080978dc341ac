"""Which trips validate the fit, and in which fold each is left out."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

from etafast._arrays import Floats, Ints, Mask
from etafast._sums import KeyedSums
from etafast.model.terms import FOLDS
from etafast.table import Labels

DAY = 86_400
SLOT = 60  # seconds. The first pass counts the departures in each.
LATEST_FOLD = FOLDS - 1

# The sample has random trips, of about this size at most, and the latest trips for the live model to replay.
SAMPLE_TRAVERSALS = 1_000_000
SAMPLE_TRIPS = 100_000
REPLAY_TRAVERSALS = 600_000

_SMALLEST_SAMPLE = 50  # trips, however long they are
_LATEST_SHARE = 0.2  # of the trips, in the latest fold
_LARGEST_DAY = 0.5  # as a share of the trips. Without a larger day, too little would be left to learn from.


def label_hashes(labels: Labels) -> Ints:
    """A number below 2³² for each trip, as good as random but fixed by its label."""
    mixed = np.fromiter((crc32(label.encode(errors="replace")) for label in labels), np.uint64, len(labels))
    for _ in range(2):  # CRC is linear, so labels that count up would give a pattern.
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return (mixed >> np.uint64(32)).astype(np.int64)


@dataclass(frozen=True)
class Folds:
    """A forecast is of a day that the fit has not seen, so folds are whole days where there are enough.

    The latest trips are one fold, and the days before them are dealt out to the other six. Six, not seven,
    puts each day of the week in several folds.

    Attributes:
        share: The share of the trips that are in the sample at random.
        replay_start: Trips that depart from then on are in the sample too.
        days: The days with departures, or none if the folds go by a hash of the trip id.
        latest_start: When the latest fold starts, or infinity.
    """

    share: float
    replay_start: float
    days: Ints
    latest_start: float

    @classmethod
    def of(cls, slots: KeyedSums, trips: int, traversals: float, thorough: bool) -> "Folds":
        """`slots` has the trips and traversals that departed in each slot."""
        share = max(min(SAMPLE_TRAVERSALS / traversals, SAMPLE_TRIPS / trips), _SMALLEST_SAMPLE / trips)
        share, starts = 1.0 if thorough else min(share, 1.0), slots.keys * float(SLOT)
        trips_from, rows_from = np.cumsum(slots.sums[:, ::-1], axis=1)[:, ::-1]
        replayed = (rows_from <= REPLAY_TRAVERSALS) & (trips_from <= SAMPLE_TRIPS)
        replay_start = starts[replayed].min(initial=starts.max(initial=-np.inf))
        days, firsts = np.unique(slots.keys * SLOT // DAY, return_index=True)
        if len(days) < 3 or np.add.reduceat(slots.sums[0], firsts).max() > _LARGEST_DAY * trips:
            return cls(share, replay_start, days[:0], np.inf)
        # The latest fold starts at a midnight, if there is one near enough to the share wanted.
        misses = np.abs(trips_from / trips_from[0] - _LATEST_SHARE)
        misses[firsts] -= _LATEST_SHARE / 2
        return cls(share, replay_start, days, starts[1:][np.argmin(misses[1:])])

    def at_random(self, hashes: Ints) -> Mask:
        return hashes < self.share * 2**32

    def of_trips(self, hashes: Ints, departures: Floats) -> Ints:
        """Each trip's fold, or FOLDS for a trip outside the sample."""
        folds = hashes % FOLDS
        if len(self.days):
            by_day = np.searchsorted(self.days, np.floor(departures / DAY)) % LATEST_FOLD
            folds = np.where(np.isnan(departures), hashes % LATEST_FOLD, by_day)
            folds[departures >= self.latest_start] = LATEST_FOLD
        return np.where(self.at_random(hashes) | (departures >= self.replay_start), folds, FOLDS)
