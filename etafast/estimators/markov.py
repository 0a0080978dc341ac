"""Φ⁻¹ for trips in memory: the Markov form where its error is proved small enough, and else the exact block.

docs/bayes.md describes the windows and derives the bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from etafast._arrays import Floats, Ids, Ints
from etafast._kernels.windows import LARGEST_ORDER, CorrelationPattern, WindowMap
from etafast._memory import require_memory
from etafast._runtime import thread_count, vector_level
from etafast.covariance.row_table import RowTable
from etafast.errors import InputError
from etafast.estimators.factors import WHOLE, Factors, not_positive_definite
from etafast.estimators.history import WindowCounts
from etafast.trips import Trips, take_trips

MAX_EXACT_LENGTH = 20_000  # a block of this size takes about 10 GB to invert and add up

# The entries in a batch's blocks. Windows are shared, so a larger batch factors fewer of them again.
_WINDOW_ENTRIES = 2**26
_EXACT_ENTRIES = 2**24

# Correlations count as zero if a whole trip of them adds up to this share of the error allowed.
_NEGLIGIBLE_SHARE = 1 / 16

_SAMPLE_TRIPS = 32, 256
_SAMPLE_TRAVERSALS = 200_000
# How much longer than the usual range of correlations the order may be.
_MARGINS = 0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 24
# The share of traversals that may end a far pair. It trades a higher order against more long windows.
_FAR_SHARE = 0.05
# Trips that fail the proof are tried again at an order that is higher by this much.
_ORDER_STEP = 2


@dataclass(frozen=True)
class Batch:
    """Some trips, with the counts and factors of their windows. It holds only until the next batch is made.

    Attributes:
        error: The largest bound on a trip's error.
        exact_trips: How many of the trips took their exact block, other than for being shorter than a window.
    """

    members: Ints
    window_map: WindowMap
    counted: WindowCounts
    factors: Factors
    error: float = 0.0
    exact_trips: int = 0

    def apply(self, values: Floats, out: Floats) -> None:
        """Adds Φ⁻¹·values to `out` on these trips. Both have an entry for every traversal of the history."""
        starts, packed = self.factors.layout.starts, self.factors.packed
        self.window_map.apply(self.members, starts, packed, values, out, thread_count())


def proved_batches(trips: Trips, used: Ids, table: RowTable, allowed: float) -> Iterator[Batch]:
    """Every trip that is not empty, each in a form whose error is at most `allowed`.

    `used` lists the segments that the trips drive, and `table` holds Σ on them.
    """
    lengths, window_map = np.diff(trips.offsets), WindowMap(trips)
    members = np.flatnonzero(lengths)
    if allowed > 0:
        threshold = _NEGLIGIBLE_SHARE * allowed / lengths.max()
        pattern = CorrelationPattern(table, table.scales, used.astype(np.int32), threshold, thread_count())
        form = _MarkovForm(table, pattern, allowed, len(used))
        order, near = form.choose(trips, members)
        members = _by_place(trips, members, pattern)
        while (
            order <= LARGEST_ORDER
            and form.work(order, lengths[members].sum()) < _exact_work(lengths[members]).sum()
        ):
            unproved = np.ones(len(trips), bool)
            for batch in form.batches(trips, members, window_map, order, near):
                unproved[batch.members] = False
                yield batch
            tried, members = len(members), members[unproved[members]]
            order = order + _ORDER_STEP if 2 * len(members) < tried else WHOLE
    yield from _exact_batches(trips, members, window_map, table)


def window_batches(
    trips: Trips,
    members: Ints,
    window_map: WindowMap,
    table: RowTable,
    order: int,
    near: int = 0,
    pattern: CorrelationPattern | None = None,
) -> Iterator[Batch]:
    """Factors the windows of these trips, none of which is empty, with their profiles unless they are whole.

    Pairs of `pattern` that lie more than `near` positions apart get long windows. A trip is left out if
    one of those is too long.
    """
    entries = _EXACT_ENTRIES if order == WHOLE else _WINDOW_ENTRIES
    while len(members):
        taken, members, offsets, segments, counts, starts = window_map.find(
            members, order, near, pattern, MAX_EXACT_LENGTH, entries, thread_count(), vector_level()
        )
        if len(taken):
            longest = int(offsets[-1] - offsets[-2])
            require_memory(24 * longest**2, f"the exact block of {longest:,} segments of a trip")
            counted = WindowCounts(Trips(offsets, segments, None, trips.n_segments), counts, starts)
            yield Batch(
                taken, window_map, counted, Factors(counted.windows, table, order, profiled=order != WHOLE)
            )


@dataclass(frozen=True)
class _MarkovForm:
    table: RowTable
    pattern: CorrelationPattern
    allowed: float
    n_used: int

    def batches(
        self, trips: Trips, members: Ints, window_map: WindowMap, order: int, near: int
    ) -> Iterator[Batch]:
        """The trips that pass the proof at this order."""
        for batch in window_batches(trips, members, window_map, self.table, order, near, self.pattern):
            profiles, left_out = batch.factors.profiles, self.pattern.left_out
            errors = window_map.errors(batch.members, profiles, left_out, thread_count(), vector_level())
            proved, whole = errors <= self.allowed, batch.members[errors < 0]
            window_map.remove(batch.members[~proved], batch.counted.counts, batch.counted.starts)
            yield replace(
                batch,
                members=batch.members[proved],
                error=float(errors.max(where=proved, initial=0)),
                exact_trips=int(
                    np.count_nonzero(trips.offsets[whole + 1] - trips.offsets[whole] > order + 1)
                ),
            )

    def work(self, order: int, traversals: int) -> float:
        """About the entries in the distinct windows, on a network where each step has a few choices."""
        return float(min(traversals, self.n_used * (2 * order + 1)) * (order + 1) ** 2)

    def choose(self, trips: Trips, members: Ints) -> tuple[int, int]:
        """The order, and the lag beyond which a pair is far, that look least work on a sample.

        The order is WHOLE if exact blocks do.
        """
        total = len(trips.segments)
        size = min(
            np.clip(len(members) // 400, *_SAMPLE_TRIPS), 1 + _SAMPLE_TRAVERSALS * len(members) // total
        )
        chosen = np.random.default_rng(0).choice(members, min(size, len(members)), replace=False)
        sample, weight = take_trips(trips, chosen), len(members) / len(chosen)
        exact_work = _exact_work(np.diff(sample.offsets)) * weight

        by_lag = self.pattern.furthest_lags(sample)
        near = int(np.argmax(by_lag.sum() - by_lag.cumsum() <= _FAR_SHARE * len(sample.segments)))

        best, least, window_map = WHOLE, exact_work.sum(), WindowMap(sample)
        for order in near + np.array(_MARGINS):
            if order > LARGEST_ORDER or self.work(order, total) >= least:
                break
            unproved = np.ones(len(sample), bool)
            for batch in self.batches(sample, np.arange(len(sample)), window_map, order, near):
                unproved[batch.members] = False
            again = self.work(order + _ORDER_STEP, total * int(unproved.sum()) // len(sample))
            left = exact_work[unproved].sum()
            work = self.work(order, total) + (min(left, again) if 2 * unproved.sum() < len(sample) else left)
            best, least = (int(order), work) if work < least else (best, least)
        return best, near


def _by_place(trips: Trips, members: Ints, pattern: CorrelationPattern) -> Ints:
    """The trips in order of where their middle lies, so that each finds its windows in cache."""
    middles = trips.segments[(trips.offsets[:-1] + trips.offsets[1:])[members] // 2]
    places = pattern.numbers // (1 + trips.n_segments // 2**15)
    return members[np.argsort(places.astype(np.uint16)[middles], kind="stable")]


def _exact_work(lengths: Ints) -> Floats:
    """In the unit of `_MarkovForm.work`. A long block costs more for each entry."""
    return lengths**2.0 * (1 + lengths / 64)


def _exact_batches(trips: Trips, members: Ints, window_map: WindowMap, table: RowTable) -> Iterator[Batch]:
    if len(members) == 0:
        return
    starts, ends = trips.offsets[members], trips.offsets[members + 1]
    lengths = ends - starts
    if lengths.max() > MAX_EXACT_LENGTH:
        raise InputError(
            f"trip {members[lengths.argmax()]} needs its exact block, but has {lengths.max()} segments "
            f"and the limit is {MAX_EXACT_LENGTH}; split the trip or raise `tol`"
        )
    # Equal routes then fall in one batch, and are factored once.
    members = members[np.lexsort((trips.segments[ends - 1], trips.segments[starts], lengths))]
    for batch in window_batches(trips, members, window_map, table, WHOLE):
        failed = batch.members[batch.factors.failed[window_map.first_windows(batch.members)]]
        if len(failed):
            raise not_positive_definite(f"trip {failed.min()}", trips[failed.min()])
        yield replace(batch, exact_trips=len(batch.members))
