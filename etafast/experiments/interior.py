"""The part of Q that comes from the grid's interior.

Σ repeats there, so a window's term depends only on its shape: the axis that it starts along, and how far it
goes on each. Every shape is factored once. A segment meets the same few others wherever it lies, so its row
has a fixed slot for each of them, and adding a window needs no search.
"""

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints
from etafast._kernels.grid_history import ShapeSums
from etafast.covariance.base import covariance_rows
from etafast.covariance.grid import GridDiffusion
from etafast.covariance.row_table import RowTable
from etafast.estimators.precision import SIGMA_SHARE, SummedWindows, checked_factors
from etafast.network import Grid
from etafast.sampling import trips_between
from etafast.trips import Trips


def has_interior(net: Grid, cov: GridDiffusion, order: int, budget: float) -> bool:
    """Whether Σ repeats over enough of the grid to hold every shape of window around one vertex."""
    return net.p // 2 - cov.margin(SIGMA_SHARE * budget) >= order + 2


class InteriorSums:
    """Holds the sums of the interior's windows at one order, which `kernel` adds to."""

    def __init__(self, net: Grid, cov: GridDiffusion, order: int, budget: float) -> None:
        size, centre = order + 1, net.p // 2
        axis, di, dj = np.meshgrid([0, 1], *[np.arange(-size, size + 1)] * 2, indexing="ij")
        fits = (abs(di) + abs(dj) <= size) & ((di != 0) | (dj != 0))
        shapes = fits.cumsum().reshape(fits.shape) - 1

        def windows_from(i: int, j: int) -> Trips:
            ends = np.column_stack(np.broadcast_arrays(i, j, i + di[fits], j + dj[fits], axis[fits]))
            return trips_between(net, ends.astype(np.int16))

        # A segment of the window that starts at (i, j) has the id ids[0] + i·ids[1] + j·ids[2].
        windows = windows_from(centre, centre)
        here = windows.segments.astype(np.int64)
        by_i, by_j = (windows_from(centre + i, centre + 1 - i).segments - here for i in (1, 0))
        ids = np.column_stack([here - centre * (by_i + by_j), by_i, by_j])

        table = covariance_rows(cov, np.unique(here), SIGMA_SHARE * budget)
        self._magnitude, self._sigma_error = float(table.magnitudes.max()), table.error
        # A term is linear in the window's count and in its starts.
        once, never = np.ones(len(windows), np.int64), np.zeros(len(windows), np.int64)
        factors = [checked_factors(windows, table, order) for _ in range(2)]
        terms = np.column_stack([factors[0].into_terms(once, never), factors[1].into_terms(never, once)])
        pairs = [np.take(window, np.tril_indices(len(window))) for window in windows]
        rows, columns = np.concatenate(pairs, axis=1)
        terms[rows == columns] /= 2  # as the sum is W + Wᵀ

        slots, n, low = _slots(net, rows, columns), net.n_segments, cov.margin(table.error)
        self._width = int(slots.max()) + 1
        self._sums = np.zeros(n * self._width, np.int32), np.zeros(n * self._width), np.zeros(n, np.int64)
        tables = shapes, windows.offsets, factors[0].layout.starts, ids, terms, slots
        self.kernel = ShapeSums(low, net.p - low, *tables, *self._sums)

    def total(self) -> SummedWindows:
        """What the kernel has added up. It must not be given more after this."""
        columns, values, visits = self._sums
        half = RowTable(np.arange(len(visits) + 1) * self._width, columns, values)
        return SummedWindows(half, visits, self._magnitude, self._sigma_error)


def _slots(net: Grid, rows: Ints, columns: Ints) -> NDArray[np.int32]:
    """For each direction of a row's segment, numbers the ways in which a column's can lie beside it."""
    origins = net.tails[rows]
    places = np.column_stack([net.heads[rows], net.tails[columns], net.heads[columns]]) - origins[:, None]
    distinct, numbers = np.unique(places, axis=0, return_inverse=True)
    return (numbers.ravel() - np.searchsorted(distinct[:, 0], places[:, 0])).astype(np.int32)
