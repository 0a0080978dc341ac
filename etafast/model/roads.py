"""The road network as the trips show it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints
from etafast._kernels import predictor
from etafast.model.routes import Routes, departures_of
from etafast.model.terms import Scope
from etafast.table import Labels, TripTable, plain_id

_SURE_TRAVERSALS = 10  # at the ends of trips, which show a length as well as one that drives through


def split_turns(keys: Ints) -> tuple[Ints, Ints]:
    """The segment of each turn and the next one, which is -1 at the end of a trip."""
    return keys >> 32, (keys & 0xFFFFFFFF) - 1


@dataclass(frozen=True, eq=False)
class Roads:
    """The segments that were driven, numbered so that each area, corridor and stretch is a range.

    Attributes:
        labels: The user's id of each segment.
        clusters: Each segment's area, corridor and stretch.
        turns: The turns that were driven, rising: a segment in the high 32 bits, and in the low bits 1 + the
            next, or 0 at the end of a trip.
        turn_counts: How often each was driven.
        lengths: Each segment's usual metres, or zeros where the trips had no lengths.
        unit: The usual metres of any traversal, or zero.
        pace: The median of seconds a metre, or of seconds a traversal where there were no lengths.
        router_paces: The pace that a router expects on each segment, or zero.
        router_pace: The median of that, or zero where the trips had no router's times.
        classes: Each segment's class of road, as a number into `class_names`, or -1.
    """

    labels: Labels
    clusters: Ids
    turns: Ints
    turn_counts: Floats
    lengths: Floats
    unit: float
    pace: float
    router_paces: Floats
    router_pace: float
    classes: Ids
    class_names: Labels

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def index(self) -> dict[str, int]:
        """The number of each label. A model of format 1 may spell as 12.0 what is now read as 12."""
        exact = {label: number for number, label in enumerate(self.labels)}
        return {plain_id(label): number for label, number in exact.items()} | exact

    @cached_property
    def counts(self) -> Floats:
        """The traversals of each segment."""
        return np.bincount(self.turns >> 32, self.turn_counts, len(self.labels)).astype(float)

    @cached_property
    def sure_lengths(self) -> Floats:
        """`lengths`, or zero for a segment that may never have been driven from end to end."""
        tails, heads = split_turns(self.turns)
        onward, n = heads >= 0, len(self.labels)
        passes = sum(np.bincount(ends[onward], self.turn_counts[onward], n) for ends in (tails, heads))
        return np.where((passes > self.counts) | (self.counts >= _SURE_TRAVERSALS), self.lengths, 0.0)

    @property
    def group_counts(self) -> list[int]:
        """The number of groups at each scope."""
        return [1, *(self.clusters[:, -1] + 1).tolist(), len(self.labels), len(self.turns)]

    def numbers(self, labels: Labels) -> Ids:
        """The number here of each label, or -1."""
        numbers = np.fromiter(map(self.index.get, labels, repeat(-1)), np.int32, len(labels))
        missed = np.flatnonzero(numbers < 0)
        numbers[missed] = [self.index.get(plain_id(labels[k]), -1) for k in missed.tolist()]
        return numbers

    def groups(self, turns: Ids) -> Ids:
        """The group of each of these turns at each scope."""
        groups, segments = np.zeros((len(Scope), len(turns)), np.int32), self.turns[turns] >> 32
        groups[Scope.AREA : Scope.SEGMENT] = self.clusters.take(segments, axis=1)
        groups[Scope.SEGMENT], groups[Scope.TURN] = segments, turns
        return groups

    def routes(self, table: TripTable, numbers: Ids | None = None) -> Routes:
        """The routes of a checked table. `numbers` are those of its segment ids, if they are at hand."""
        numbers = self.numbers(table.segment_ids) if numbers is None else numbers
        classes = None
        if table.road_classes is not None and table.road_class_names is not None:
            known = {name: number for number, name in enumerate(self.class_names)}
            classes = np.array([*map(known.get, table.road_class_names, repeat(-1)), -1], np.int32)
            classes = classes[table.road_classes]
        lengths, router_times = (
            None if column is None else np.ascontiguousarray(column, float)
            for column in (table.lengths, table.router_times)
        )
        offsets, segments = np.array(table.trips.offsets, np.int64), numbers[table.trips.segments]
        return Routes(offsets, departures_of(table), segments, lengths, router_times, classes)

    def network(self, fit_counts: Floats | None = None) -> predictor.Network:
        """The roads for the kernels: as new routes meet them, or as the history's own trips do in some fits.

        `fit_counts` are the traversals of each turn that each fit saw. A trip of the history does not count
        among its roads' users. Nor do those that its fit left out, where they are most of them. Otherwise
        they do, since every fit learned its curves of popularity from the whole history's counts.
        """
        logs = []
        for groups, n in (self.turns >> 32, len(self.labels) + 1), (np.arange(len(self.turns)), 0):
            counts = np.bincount(groups, self.turn_counts, n)[:, None]
            if fit_counts is not None:
                seen = np.column_stack([np.bincount(groups, column, n) for column in fit_counts.T])
                counts = np.minimum(counts - 1, 2 * seen).clip(0)
            logs.append(np.log2(counts + 1))
        return predictor.Network(self, *logs)

    def flows(self) -> sparse.csr_array:
        """How often two different segments followed each other, in either order."""
        return flows_between(*split_turns(self.turns), self.turn_counts, len(self.labels))


def flows_between(tails: Ints, heads: Ints, counts: Floats, n: int) -> sparse.csr_array:
    onward = (heads >= 0) & (heads != tails)
    flows = sparse.csr_array((counts[onward], (tails[onward], heads[onward])), (n, n))
    return flows + flows.T
