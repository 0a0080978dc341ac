"""The factor B of each window's block of Σ, with BᵀB the block's inverse."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from etafast._arrays import Floats, Ints
from etafast._kernels import cholesky
from etafast._kernels.blocks import BlockLayout
from etafast._runtime import thread_count, vector_level
from etafast.covariance.matrix import SINGULAR_PIVOT
from etafast.covariance.row_table import RowTable
from etafast.errors import InputError
from etafast.trips import Trips

WHOLE = 2**30  # the order at which every trip is one window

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
    """The packed factor of each window at an order.

    Attributes:
        failed: The windows on which Σ is not positive definite.
        profiles: If `profiled`, what the proof needs of each window; see csrc/bayes/proof.h.
    """

    def __init__(self, windows: Trips, table: RowTable, order: int, *, profiled: bool = False) -> None:
        self.layout, self.order = BlockLayout(windows), order
        self.packed = self.layout.gather(table, thread_count())
        self._shape = windows.offsets, self.layout.starts, self.layout.longest
        needs = (order, windows.segments, table.spreads, table.scales) if profiled else None
        with _threads_for(len(windows), self.layout.longest) as threads:
            self.failed, self.profiles = cholesky.factor(
                *self._shape, self.packed, SINGULAR_PIVOT, needs, threads, vector_level()
            )

    def into_terms(self, counts: Ints, starts: Ints) -> Floats:
        """Turns the factors, in place, into each window's term of UᵀΦ⁻¹U."""
        with _threads_for(len(counts), self.layout.longest) as threads:
            cholesky.square(*self._shape, self.packed, self.order, counts, starts, threads, vector_level())
        return self.packed


def inverse_factors(blocks: Floats) -> Floats:
    """For each of a stack of m × m covariance blocks, the lower triangular B with BᵀB its inverse."""
    count, m = blocks.shape[:2]
    lower, factors = np.tri(m, dtype=bool), np.zeros(blocks.shape)
    packed, steps = np.ascontiguousarray(blocks[:, lower], float), np.arange(count + 1)
    shape = steps * m, steps * (m * (m + 1) // 2), m
    with _threads_for(count, m) as threads:
        failed, _ = cholesky.factor(*shape, packed, SINGULAR_PIVOT, None, threads, vector_level())
    if failed.any():
        raise InputError(f"covariance block {failed.argmax()} is not positive definite")
    factors[:, lower] = packed
    return factors


def not_positive_definite(name: str, segments: np.ndarray) -> InputError:
    listed = np.array2string(segments, threshold=12, separator=", ")
    return InputError(
        f"the covariance is not positive definite on {name} (segments {listed}), "
        "which the Bayes estimator needs"
    )
