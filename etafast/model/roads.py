"""The road network as the trips show it, and what it says about a route."""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints
from etafast._kernels import effects
from etafast._sums import KeyedSums
from etafast.model.terms import ROUTE_AXES, Axis, Scope, Traversals
from etafast.table import Labels, TripTable
from etafast.trips import trip_sums

# Rounds of pairing that make stretches, then corridors, then areas: of up to 4, 16 and 128 segments.
_PAIRINGS = (2, 2, 3)
# The place on WAY_IN or WAY_OUT of a trip's end. A share's place is at most zero.
_TRIP_END = 2.0
# A traversal takes some time however short it is, so lengths count as at least this share of the mean.
_SHORTEST = 0.01


def turn_keys(segments: Ids, offsets: Ints) -> Ints:
    """Each traversal's segment in the high 32 bits, and in the low bits 1 + the next, or 0 at the end."""
    following = np.roll(segments, -1).astype(np.int64) + 1
    following[offsets[offsets > 0] - 1] = 0
    return segments.astype(np.int64) << 32 | following & 0xFFFFFFFF


def split_turns(keys: Ints) -> tuple[Ints, Ints]:
    """The segment of each turn and the next one, which is -1 at the end of a trip."""
    return keys >> 32, (keys & 0xFFFFFFFF) - 1


@dataclass(frozen=True, eq=False)
class Roads:
    """The segments that were driven, numbered so that each area, corridor and stretch is a range.

    Attributes:
        labels: The user's id of each segment.
        clusters: Each segment's area, corridor and stretch.
        turns: The keys of the turns that were driven, rising.
        turn_counts: How often each was.
        lengths: Each segment's mean metres driven, or zeros where the trips had no lengths.
        pace: The median of seconds a metre, or of seconds a traversal where there were no lengths.
    """

    labels: Labels
    clusters: Ids
    turns: Ints
    turn_counts: Floats
    lengths: Floats
    pace: float

    @classmethod
    def of(cls, turns: KeyedSums, labels: Labels, pace: float) -> "Roads":
        """From each turn's count and metres. The order of `labels` has no say in the result."""
        tails, heads = split_turns(turns.keys)
        driven = np.unique(tails)
        driven = driven[np.argsort(labels[driven], kind="stable")]
        numbers = np.full(len(labels) + 1, -1)
        numbers[driven] = np.arange(len(driven))
        clusters = _cluster(numbers[tails], numbers[heads], turns.sums[0], len(driven))
        order = np.lexsort(clusters[::-1])
        numbers[driven[order]] = np.arange(len(driven))
        turns = KeyedSums.of(numbers[tails] << 32 | numbers[heads] + 1, *turns.sums)
        counts, metres = (np.bincount(turns.keys >> 32, sums) for sums in turns.sums)
        changes = np.diff(clusters[:, order], prepend=clusters[:, order[:1]]) != 0
        ranges = np.cumsum(changes, axis=1, dtype=np.int32)
        return cls(labels[driven[order]], ranges, turns.keys, turns.sums[0], metres / counts, pace)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {label: number for number, label in enumerate(self.labels)}

    @cached_property
    def _first_turns(self) -> Ints:
        return np.searchsorted(self.turns >> 32, np.arange(len(self.labels) + 2))

    @cached_property
    def counts(self) -> Floats:
        """The traversals of each segment."""
        return np.bincount(self.turns >> 32, self.turn_counts, len(self.labels)).astype(float)

    @cached_property
    def mean_length(self) -> float:
        return float((self.lengths * self.counts).sum() / self.counts.sum())

    @property
    def group_counts(self) -> list[int]:
        """The number of groups at each scope."""
        return [1, *(self.clusters[:, -1] + 1).tolist(), len(self.labels), len(self.turns)]

    def numbers(self, labels: Labels) -> Ids:
        """The number here of each label, or -1."""
        return np.fromiter(map(self._numbers.get, labels, repeat(-1)), np.int32, len(labels))

    def groups(self, segments: Ids, turns: Ids) -> Ids:
        """The group at each scope, or -1 for a segment or turn of -1."""
        groups = np.zeros((len(Scope), len(segments)), np.int32)
        groups[Scope.AREA : Scope.SEGMENT] = np.where(segments < 0, -1, self.clusters.take(segments, axis=1))
        groups[Scope.SEGMENT], groups[Scope.TURN] = segments, turns
        return groups

    def describe(self, table: TripTable, numbers: Ids, *, counted: bool = False) -> Traversals:
        """Reads routes and lengths alone. `counted` trips are not counted among their own roads' users."""
        offsets, segments = table.trips.offsets, numbers[table.trips.segments]
        sizes, known = np.diff(offsets), segments >= 0
        keys = turn_keys(np.where(known, segments, len(self.labels)), offsets)
        turns = effects.places_among(self.turns, self._first_turns, keys)
        users = np.log2(np.where(known, self.counts[segments] + 1 - counted, 1))
        followers = np.log2(np.where(turns >= 0, self.turn_counts[turns] + 1 - counted, 1))

        if not self.mean_length:
            lengths = np.ones(len(segments))
        elif table.lengths is None:
            lengths = np.where(known, self.lengths[segments], self.mean_length)
        else:
            lengths = table.lengths
        unit = self.mean_length or 1.0
        lengths = np.maximum(lengths, _SHORTEST * unit)

        places = np.zeros((ROUTE_AXES, len(segments)))
        places[Axis.LENGTH] = np.log2(lengths / unit)
        places[Axis.POPULARITY] = users
        places[Axis.WAY_IN] = np.roll(followers, 1) - users
        places[Axis.WAY_IN, offsets[:-1][sizes > 0]] = _TRIP_END
        places[Axis.WAY_OUT] = followers - users
        places[Axis.WAY_OUT, offsets[1:][sizes > 0] - 1] = _TRIP_END
        places[Axis.TRIP_LENGTH] = np.log2(np.repeat(trip_sums(table.trips, lengths) / unit, sizes))
        return Traversals(offsets, self.groups(segments, turns), places, self.pace * lengths)

    def flows(self) -> sparse.csr_array:
        """How often two different segments followed each other, in either order."""
        return _flows(*split_turns(self.turns), self.turn_counts, len(self.labels))


def _flows(tails: Ints, heads: Ints, counts: Floats, n: int) -> sparse.csr_array:
    onward = (heads >= 0) & (heads != tails)
    flows = sparse.csr_array((counts[onward], (tails[onward], heads[onward])), (n, n))
    return flows + flows.T


def _cluster(tails: Ints, heads: Ints, counts: Floats, n: int) -> Ids:
    """Areas, corridors and stretches, by pairing groups that share the most of their traffic."""
    cluster, levels = np.arange(n), []
    for rounds in _PAIRINGS:
        for _ in range(rounds):
            size = cluster.max() + 1
            volume = np.bincount(cluster[tails], counts)
            merged = _flows(cluster[tails], np.where(heads < 0, -1, cluster[heads]), counts, size)
            pairs = sparse.triu(merged, format="coo")
            shares = pairs.data / (volume[pairs.row] + volume[pairs.col] + 2)
            order = np.lexsort((pairs.col, pairs.row, -shares))
            first, second = (side[order].astype(np.int32) for side in (pairs.row, pairs.col))
            cluster = np.unique(effects.match(first, second, size), return_inverse=True)[1][cluster]
        levels.append(cluster)
    return np.array(levels[::-1])
