"""Each trip's block of Φ⁻¹, as a factor B with BᵀB the block.

At order b a traversal is conditioned on only the b before it (a Markov, or Vecchia, approximation), so B
needs one small factorisation for each distinct window of b+1 segments. Order None conditions on all.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from etafast._arrays import Floats, Ints, Mask, Singles, offsets_of
from etafast._kernels import cholesky
from etafast._kernels.blocks import BlockLayout
from etafast._kernels.windows import WindowMap
from etafast._memory import require_memory
from etafast._runtime import thread_count, vector_level
from etafast.covariance.matrix import SINGULAR_PIVOT
from etafast.covariance.row_table import RowTable
from etafast.errors import InputError
from etafast.trips import Trips

MAX_EXACT_LENGTH = 20_000  # the block of such a trip takes about 10 GB to invert and add up
_BATCH_ENTRIES = 2**24
_BATCH_TRAVERSALS = 2**24

_blas_lock = threading.Lock()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads the LAPACK that the kernels call)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _threads_for(count: int, longest: int) -> Iterator[int]:
    """Gives the cores to OpenMP or to LAPACK, never to both."""
    if longest <= cholesky.LARGEST_WITHOUT_LAPACK:
        yield thread_count()
    elif count == 1:
        yield 1
    else:
        with _blas_lock, _blas().limit(limits=1):
            yield thread_count()


class Factors:
    """The packed factor of each window.

    Attributes:
        failed: The windows on which Σ is not positive definite.
        reach: For each window, Σ's largest entry at each of the first `lags` lags and then B's, in units
            of correlation.
    """

    def __init__(self, windows: Trips, table: RowTable, lags: int = 0) -> None:
        self.layout = BlockLayout(windows)
        self.packed = self.layout.gather(table, thread_count())
        self._shape = windows.offsets, self.layout.starts, self.layout.longest
        self.failed, self.reach = _factor(*self._shape, self.packed, lags)

    def worst_reach(self) -> np.ndarray:
        """The largest `reach` of all, as a single row."""
        return cholesky.column_maxima(self.reach)

    def into_terms(self, counts: Ints, starts: Ints) -> Floats:
        """Turns the factors, in place, into each window's term of UᵀΦ⁻¹U."""
        with _threads_for(len(counts), self.layout.longest) as threads:
            cholesky.square(*self._shape, self.packed, counts, starts, threads, vector_level())
        return self.packed


def inverse_factors(blocks: Floats) -> Floats:
    """For each of a stack of m × m covariance blocks, the lower triangular B with BᵀB its inverse."""
    count, m = blocks.shape[:2]
    lower, factors = np.tri(m, dtype=bool), np.zeros(blocks.shape)
    packed, steps = np.ascontiguousarray(blocks[:, lower], float), np.arange(count + 1)
    failed, _ = _factor(steps * m, steps * (m * (m + 1) // 2), m, packed, 0)
    if failed.any():
        raise InputError(f"covariance block {failed.argmax()} is not positive definite")
    factors[:, lower] = packed
    return factors


def _factor(offsets: Ints, starts: Ints, longest: int, packed: Floats, lags: int) -> tuple[Mask, Singles]:
    with _threads_for(len(offsets) - 1, longest) as threads:
        return cholesky.factor(
            offsets, starts, longest, packed, SINGULAR_PIVOT, lags, threads, vector_level()
        )


@dataclass(frozen=True)
class Batch:
    """Some trips with the factors of their windows. It holds only until the next batch is made."""

    members: Ints
    window_map: WindowMap
    factors: Factors

    def reach(self) -> np.ndarray:
        """`Factors.reach` for each trip."""
        return self.window_map.largest(self.members, self.factors.reach, thread_count())

    def apply(self, values: Floats, out: Floats) -> None:
        """Adds Φ⁻¹·values to `out` on these trips. Both have an entry for every traversal of the history."""
        starts, packed = self.factors.layout.starts, self.factors.packed
        self.window_map.apply(self.members, starts, packed, values, out, thread_count())


def window_batches(trips: Trips, members: Ints, table: RowTable, order: int) -> Iterator[Batch]:
    """Factors the windows of these trips, none of which is empty."""
    lengths = trips.offsets[members + 1] - trips.offsets[members]
    window_map = WindowMap(trips, order + 1)
    for part in _split(members, lengths, _BATCH_TRAVERSALS):
        yield from _batches(trips, part, table, window_map, order + 1)


def exact_batches(trips: Trips, members: Ints, table: RowTable) -> Iterator[Batch]:
    """Factors the whole blocks of these trips, none of which is empty."""
    if len(members) == 0:
        return
    starts, ends = trips.offsets[members], trips.offsets[members + 1]
    lengths = ends - starts
    if lengths.max() > MAX_EXACT_LENGTH:
        raise InputError(
            f"trip {members[lengths.argmax()]} needs its exact block, but has {lengths.max()} segments "
            f"and the limit is {MAX_EXACT_LENGTH}; split the trip or raise `tol`"
        )
    require_memory(24 * int(lengths.max()) ** 2, f"the exact block of trip {members[lengths.argmax()]}")
    # Blocks of one size fill the vector lanes evenly, and equal routes stay in one batch.
    order = np.lexsort((trips.segments[ends - 1], trips.segments[starts], lengths))
    window_map = WindowMap(trips, MAX_EXACT_LENGTH)
    for part in _split(members[order], lengths[order], _BATCH_TRAVERSALS):
        for batch in _batches(trips, part, table, window_map, 0):
            if batch.factors.failed.any():
                by_window = batch.factors.failed[:, None].astype(np.float32)
                failed = batch.members[window_map.largest(batch.members, by_window, 1)[:, 0] > 0]
                raise not_positive_definite(f"trip {failed.min()}", trips[failed.min()])
            yield batch


def not_positive_definite(name: str, segments: np.ndarray) -> InputError:
    listed = np.array2string(segments, threshold=12, separator=", ")
    return InputError(
        f"the covariance is not positive definite on {name} (segments {listed}), "
        "which the Bayes estimator needs"
    )


def _split(members: Ints, sizes: Ints, limit: int) -> list[Ints]:
    """Runs of members whose sizes add up to about the limit."""
    return np.split(members, np.flatnonzero(np.diff(offsets_of(sizes)[:-1] // limit)) + 1)


def _batches(
    trips: Trips, members: Ints, table: RowTable, window_map: WindowMap, lags: int
) -> Iterator[Batch]:
    offsets, segments = window_map.find(members, thread_count())
    sizes = np.diff(offsets)
    # A large block costs more for each entry, and a batch must end soon enough for Ctrl-C.
    work = int(np.sum(sizes * (sizes + 1) // 2 * (1 + sizes // 256)))
    if work <= 2 * _BATCH_ENTRIES or len(members) == 1 or len(sizes) == 1:
        yield Batch(
            members, window_map, Factors(Trips(offsets, segments, None, trips.n_segments), table, lags)
        )
        return
    del offsets, segments
    for part in np.array_split(members, min(work // _BATCH_ENTRIES, len(members))):
        yield from _batches(trips, part, table, window_map, lags)
