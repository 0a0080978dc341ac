"""Trips as two flat arrays, validated once."""

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from etafast._arrays import (
    MAX_SEGMENTS,
    Floats,
    Ids,
    Ints,
    finite_numbers,
    offsets_of,
    ranges,
    read_only,
    whole_number,
    whole_numbers,
)
from etafast._kernels.segment_counts import largest_id
from etafast._runtime import thread_count, vector_level
from etafast.errors import InputError
from etafast.network import Network, segments_between


class Trips:
    """A set of trips, each a sequence of road segments, held as two flat arrays.

    Contiguous int32 or int64 ids are used as they are, without a copy, so leave the arrays unchanged
    while the Trips is in use. A change that makes them invalid raises InputError in the next call.

    Args:
        offsets: Where each trip begins in `segments`, and then where the last ends. Trip k drives
            `segments[offsets[k]:offsets[k+1]]`, which may be empty.
        segments: The segment id of each traversal, in driving order. Ids are whole numbers from 0 up.
        times: The travel time of each traversal, in any one unit. Estimates come out in that unit.
        n_segments: The number of segments in the network. By default it is the largest id plus one.

    Raises:
        InputError: An offset, id or time is invalid. The message gives its place.

    >>> trips = Trips([0, 2, 5], [0, 1, 1, 2, 3])
    >>> len(trips), trips.n_segments, trips[1].tolist()
    (2, 4, [1, 2, 3])
    """

    def __init__(
        self,
        offsets: ArrayLike,
        segments: ArrayLike,
        times: ArrayLike | None = None,
        n_segments: int | None = None,
    ) -> None:
        self._segments: Ids = read_only(whole_numbers(segments, "segments"))
        self._offsets: Ints = read_only(_checked_offsets(offsets, len(self._segments)))
        self._n_segments = _checked_ids(self._offsets, self._segments, n_segments)
        self._id_limit = MAX_SEGMENTS if n_segments is None else self._n_segments
        self._times = None if times is None else read_only(finite_numbers(times, "times"))
        if self._times is not None and len(self._times) != len(self._segments):
            raise InputError(f"times has {len(self._times)} entries but segments has {len(self._segments)}")

    @classmethod
    def from_routes(
        cls,
        routes: Iterable[ArrayLike],
        times: Iterable[ArrayLike] | None = None,
        n_segments: int | None = None,
    ) -> "Trips":
        """Makes trips from a list of segment ids for each.

        Args:
            routes: The segment ids of each trip, in driving order.
            times: The travel time of each traversal, as a list for each trip or as one flat sequence.
            n_segments: The number of segments in the network. By default it is the largest id plus one.

        Returns:
            The trips, in arrays of their own.

        >>> Trips.from_routes([[0, 1], [1, 2, 3]], times=[[30, 45], [40, 20, 25]])
        Trips(2 trips, 5 traversals, 4 segments)
        """
        offsets, segments = _flatten(routes, "routes", whole_numbers)
        return cls._of_arrays(offsets, segments, _flat_times(times, offsets), n_segments)

    @classmethod
    def from_paths(
        cls, net: Network, paths: Iterable[ArrayLike], times: Iterable[ArrayLike] | None = None
    ) -> "Trips":
        """Makes trips from the list of vertices that each passes.

        Args:
            net: The network. Where several segments join two vertices, the lowest id is taken.
            paths: The vertices of each trip, in driving order.
            times: The travel time of each step, as a list for each trip or as one flat sequence.

        Returns:
            The trips over the network's segments. A path of k vertices has k − 1 traversals.

        Raises:
            InputError: No segment joins two consecutive vertices of a path.

        >>> triangle = Network(tails=[0, 1, 2], heads=[1, 2, 0])
        >>> Trips.from_paths(triangle, [[1, 2, 0]])[0].tolist()
        [1, 2]
        """
        if not isinstance(net, Network):
            raise InputError(f"net must be a Network, not {type(net).__name__}")
        starts, vertices = _flatten(paths, "paths", whole_numbers)
        lengths = np.maximum(np.diff(starts) - 1, 0)
        steps, offsets = ranges(starts[:-1], lengths), offsets_of(lengths)
        segments = segments_between(net, vertices[steps], vertices[steps + 1])
        if segments.size and segments.min() < 0:
            place = int(np.argmin(segments))
            path, step = _locate(offsets, place)
            raise InputError(
                f"path {path}, step {step}: no segment leads from vertex {vertices[steps[place]]} "
                f"to vertex {vertices[steps[place] + 1]}"
            )
        return cls._of_arrays(offsets, segments.astype(np.int32), _flat_times(times, offsets), net.n_segments)

    @classmethod
    def _of_arrays(
        cls, offsets: ArrayLike, ids: ArrayLike, times: ArrayLike | None, n: int | None
    ) -> "Trips":
        return cls(offsets, ids, times, n)

    @property
    def offsets(self) -> Ints:
        """Where each trip begins in `segments`, and then where the last ends. Read-only."""
        return self._offsets

    @property
    def segments(self) -> Ids:
        """The segment id of each traversal, trip after trip. Read-only."""
        return self._segments

    @property
    def times(self) -> Floats | None:
        """The travel time of each traversal, or None if none were given. Read-only."""
        return self._times

    @property
    def n_segments(self) -> int:
        """The number of segments in the network, which every id is below."""
        return self._n_segments

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, k: int) -> Ids:
        """The segment ids of trip k, as a read-only view."""
        k = operator.index(k)
        if not -len(self) <= k < len(self):
            raise IndexError(f"there is no trip {k} among {len(self)} trips")
        k %= len(self)
        return self.segments[self._offsets[k] : self._offsets[k + 1]]

    def __iter__(self) -> Iterator[Ids]:
        return (self[k] for k in range(len(self)))

    def __repr__(self) -> str:
        sizes = f"{len(self)} trips, {self._offsets[-1]} traversals, {self._n_segments} segments"
        return f"{type(self).__name__}({sizes})"


def id_limit(trips: Trips) -> int:
    """What an id in a question about these trips must be below: `n_segments`, if the user gave it."""
    return trips._id_limit


def check_unchanged(trips: Trips) -> None:
    """Raises InputError if the arrays, which the user may still hold, are no longer valid."""
    try:
        offsets = _checked_offsets(trips.offsets, len(trips.segments))
        _checked_ids(offsets, trips.segments, trips.n_segments)
    except InputError as error:
        raise InputError(f"the arrays were changed after the Trips was made: {error}") from None


def refuse_changed(trips: Trips) -> NoReturn:
    """Raises InputError for a kernel that met an invalid value, even if that has since been put right."""
    check_unchanged(trips)
    raise InputError("the arrays of the Trips were changed while they were being read")


def copy_offsets(trips: Trips) -> Ints:
    """A copy of the offsets that is known to be valid."""
    try:
        return _checked_offsets(trips.offsets.copy(), len(trips.segments))
    except InputError:
        refuse_changed(trips)


def traversals_of(trips: Trips, indices: Ids) -> Ints:
    """The places in `trips.segments` of the traversals of these trips."""
    return ranges(trips.offsets[indices], trips.offsets[indices + 1] - trips.offsets[indices])


def take_trips(trips: Trips, indices: Ids) -> Trips:
    """A copy of these trips, in this order."""
    rows = traversals_of(trips, indices)
    offsets = offsets_of(trips.offsets[indices + 1] - trips.offsets[indices])
    times = None if trips.times is None else trips.times[rows]
    return Trips(offsets, trips.segments[rows], times, trips.n_segments)


def trip_sums(trips: Trips, values: Floats) -> Floats:
    """Each trip's total of a value that is given for every traversal."""
    totals = np.zeros(len(trips))
    driven = np.flatnonzero(np.diff(trips.offsets))
    totals[driven] = np.add.reduceat(values, trips.offsets[driven])
    return totals


def checked_trips(trips: object) -> Trips:
    """The argument itself, or an InputError if it is not a Trips."""
    if not isinstance(trips, Trips):
        raise InputError(
            f"trips must be a Trips, not {type(trips).__name__}; Trips.from_routes takes lists of segment ids"
        )
    return trips


def _locate(offsets: Ints, place: int) -> tuple[int, int]:
    """The trip that holds a traversal, and the traversal's position in it."""
    trip = int(np.searchsorted(offsets, place, side="right")) - 1
    return trip, place - int(offsets[trip])


def _checked_offsets(values: ArrayLike, total: int) -> Ints:
    offsets = whole_numbers(values, "offsets").astype(np.int64, copy=False)
    if offsets.size == 0 or offsets[0] != 0:
        raise InputError(f"offsets must start with 0, not {offsets[0] if offsets.size else 'be empty'}")
    falls = offsets[1:] < offsets[:-1]
    if falls.any():
        k = int(np.argmax(falls)) + 1
        raise InputError(f"offsets[{k}] is {offsets[k]}, below offsets[{k - 1}] = {offsets[k - 1]}")
    if offsets[-1] != total:
        k = int(np.argmax(offsets > total)) if offsets[-1] > total else len(offsets) - 1
        raise InputError(
            f"offsets[{k}] is {offsets[k]}, but offsets must end at the {total} entries of segments"
        )
    return offsets


def _checked_ids(offsets: Ints, segments: Ids, n_segments: int | None) -> int:
    """The number of segments, once every id is known to lie below it."""
    limit = MAX_SEGMENTS if n_segments is None else whole_number(n_segments, "n_segments", 0, MAX_SEGMENTS)
    # Read as unsigned, a negative id is too large, so one maximum checks both ends.
    needed = largest_id(segments, thread_count(), vector_level()) + 1 if segments.size else 0
    if needed > limit:
        place = int(np.argmax(segments.view(f"u{segments.itemsize}") >= limit))
        trip, position = _locate(offsets, place)
        raise InputError(
            f"segments[{place}] (trip {trip}, position {position}) is {segments[place]}, "
            f"out of range: ids must be at least 0 and below {limit}"
        )
    return needed if n_segments is None else limit


def _as_list(rows: Iterable[Any], name: str) -> list[Any]:
    try:
        return list(rows)
    except TypeError:
        raise InputError(f"{name} must be a list of lists, not {type(rows).__name__}") from None


def _flatten(
    rows: Iterable[ArrayLike], name: str, check: Callable[[ArrayLike, str], NDArray[Any]]
) -> tuple[Ints, NDArray[Any]]:
    arrays = [check(row, f"{name}[{k}]") for k, row in enumerate(_as_list(rows, name))]
    return offsets_of([len(row) for row in arrays]), np.concatenate([check([], name), *arrays])


def _flat_times(times: Iterable[ArrayLike] | None, offsets: Ints) -> ArrayLike | None:
    if times is None:
        return None
    rows = times if isinstance(times, np.ndarray) else _as_list(times, "times")
    if len(rows) == 0 or np.isscalar(rows[0]):
        return rows
    starts, flat = _flatten(rows, "times", finite_numbers)
    if len(starts) != len(offsets):
        raise InputError(f"times has {len(starts) - 1} lists for {len(offsets) - 1} trips")
    if (starts != offsets).any():
        k = int(np.argmax(starts != offsets)) - 1
        raise InputError(
            f"times[{k}] has {starts[k + 1] - starts[k]} entries, "
            f"but trip {k} has {offsets[k + 1] - offsets[k]} segments"
        )
    return flat
