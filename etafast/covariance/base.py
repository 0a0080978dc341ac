"""What every covariance offers: Σ and Ψ = Σ⁻¹ on the entries asked for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from etafast._arrays import Floats, Ids, offsets_of, whole_numbers
from etafast._kernels.blocks import BlockLayout
from etafast._memory import require_memory
from etafast._runtime import thread_count
from etafast.covariance.row_table import RowTable
from etafast.errors import InputError
from etafast.trips import Trips, take_trips

Rows = Ids | Callable[[], Ids]

# Routes are taken in batches whose blocks, and the rows that hold them, have about this many entries.
_BATCH_ENTRIES = 2**25
_ROW_ENTRIES = 300


class Covariance(ABC):
    """The covariance Σ of one trip's errors, over all segments."""

    @property
    @abstractmethod
    def n_segments(self) -> int:
        """The number of segments, which is the size of Σ."""

    @abstractmethod
    def _table(self, rows: Rows, error: float | None = None, *, square: bool = False) -> RowTable:
        """See `covariance_rows`."""

    @abstractmethod
    def _inverse_table(self, rows: Ids) -> RowTable:
        """Ψ on these distinct rows and the same columns."""

    def block(self, segments: ArrayLike) -> Floats:
        """Σ on some segments.

        Args:
            segments: Their ids, in any order.

        Returns:
            A dense square matrix, in the square of the unit of time.

        >>> import etafast as ef
        >>> ef.MatrixCovariance([[2.0, 1.0], [1.0, 3.0]]).block([1]).tolist()
        [[3.0]]
        """
        return next(route_blocks(self, self._one_route(segments)))

    def inverse_block(self, segments: ArrayLike) -> Floats:
        """The whole network's Ψ = Σ⁻¹ on some segments. It is not the inverse of `block`.

        Args:
            segments: Their ids, in any order.

        Returns:
            A dense square matrix.

        >>> import etafast as ef
        >>> ef.MatrixCovariance([[2.0, 1.0], [1.0, 3.0]]).inverse_block([1]).round(3).tolist()
        [[0.4]]
        """
        return next(route_blocks(self, self._one_route(segments), inverse=True))

    def _one_route(self, segments: ArrayLike) -> Trips:
        ids = whole_numbers(segments, "segments")
        return own_copy(Trips([0, len(ids)], ids), self)


def covariance_rows(
    cov: Covariance, rows: Rows, error: float | None = None, *, square: bool = False
) -> RowTable:
    """These distinct rows of Σ, or more. `rows` may be a function, which a stored matrix need not call.

    `error` allows another relative error than the covariance's own. With `square`, only the columns
    among `rows` are needed.
    """
    return cov._table(rows, error, square=square)


def route_blocks(cov: Covariance, routes: Trips, *, inverse: bool = False) -> Iterator[Floats]:
    """The dense block of Σ, or of Ψ, on each route. `routes` comes from `own_copy`."""
    lengths = np.diff(routes.offsets)
    longest = int(lengths.max(initial=0))
    require_memory(48 * longest**2, f"the covariance of a route of {longest:,} segments")
    batch_of = offsets_of(lengths * (lengths // 2 + _ROW_ENTRIES))[:-1] // _BATCH_ENTRIES
    for members in np.split(np.arange(len(routes)), np.flatnonzero(np.diff(batch_of)) + 1):
        layout = BlockLayout(take_trips(routes, members))
        rows = np.unique(layout.routes.segments)
        table = cov._inverse_table(rows) if inverse else cov._table(rows, square=True)
        packed = layout.gather(table, thread_count())
        for k, length in enumerate(lengths[members]):
            block, lower = np.empty((length, length)), np.tri(length, dtype=bool)
            block[lower] = block.T[lower] = packed[layout.starts[k] : layout.starts[k + 1]]
            yield block


def checked_covariance(cov: object) -> Covariance:
    if not isinstance(cov, Covariance):
        raise InputError(
            f"cov must be a DiffusionCovariance or a MatrixCovariance, not {type(cov).__name__}; "
            "wrap a matrix in MatrixCovariance"
        )
    return cov


def own_copy(trips: Trips, cov: Covariance) -> Trips:
    """A copy over Σ's segments with 32-bit ids, which no later change to the user's arrays can reach."""
    offsets, ids = trips.offsets.copy(), trips.segments
    try:
        if ids.dtype != np.int32:  # narrowing would hide an id that is out of range
            Trips(offsets, ids, None, cov.n_segments)
        copy = Trips(offsets, ids.astype(np.int32), None, cov.n_segments)
    except InputError as error:
        raise InputError(f"{error} (the covariance has {cov.n_segments} segments)") from None
    return copy if trips.times is None else Trips(offsets, copy.segments, trips.times.copy(), cov.n_segments)
