"""The diffusion covariance, as a polynomial in a sparse matrix."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints, real_number
from etafast._kernels.polynomial import polynomial_rows
from etafast._memory import require_memory
from etafast._runtime import thread_count, vector_level
from etafast.covariance.base import Covariance, Rows
from etafast.covariance.row_table import RowTable
from etafast.errors import InputError
from etafast.network import Network, adjacency

_ROUNDING = 2 * np.finfo(float).eps
_MAX_DEGREE = 2**14
_MANY_ROWS = 20_000


class DiffusionCovariance(Covariance):
    """Σ = u·exp(−vL) + noise·I, with L the normalised Laplacian of the segments' adjacency.

    Entries are computed when asked for, and those too small to matter are left out.

    Args:
        net: The network. Two segments are adjacent where one's head is the other's tail.
        u: The size of the shared part of the errors, in the square of the unit of time.
        v: How far along the network that part spreads.
        noise: The variance that each segment has on its own, in the unit of `u`.
        tol: Σ and its inverse are within a factor 1 ± tol of the true matrices. 0 leaves only rounding error.

    >>> from etafast import grid
    >>> DiffusionCovariance(grid(3)).block([0, 1]).round(3).tolist()
    [[1.41, 0.09], [0.09, 1.408]]
    """

    def __init__(
        self, net: Network, u: float = 1.0, v: float = 1.0, noise: float = 1.0, *, tol: float = 1e-12
    ) -> None:
        if not isinstance(net, Network):
            raise InputError(f"net must be a Network, not {type(net).__name__}")
        self._set_up(adjacency(net), u, v, noise, tol)

    @classmethod
    def _from_adjacency(
        cls, adjacent: sparse.csr_array, u: float, v: float, noise: float, tol: float = 1e-12
    ) -> "DiffusionCovariance":
        """From a symmetric 0/1 matrix with an empty diagonal, where there is no network."""
        cov = cls.__new__(cls)
        cov._set_up(adjacent, u, v, noise, tol)
        return cov

    def _set_up(self, adjacent: sparse.csr_array, u: float, v: float, noise: float, tol: float) -> None:
        self.u = real_number(u, "u", 0)
        self.v = real_number(v, "v", 0)
        self.noise = real_number(noise, "noise", 0)
        self.tol = real_number(tol, "tol", 0)
        # The polynomials are in I − L, whose spectrum lies in [−1, 1]. A lone segment has a 1 there.
        links = sparse.csr_array(adjacent, dtype=float)
        if (lone := links.sum(axis=1) == 0).any():
            links = sparse.csr_array(links + sparse.diags_array(lone.astype(float), shape=links.shape))
        degrees = np.diff(links.indptr)
        self._offsets, self._columns = links.indptr.astype(np.int64), links.indices.astype(np.int32)
        self._values = 1 / np.sqrt(np.repeat(degrees, degrees) * degrees[self._columns].astype(float))

    @property
    def n_segments(self) -> int:
        return len(self._offsets) - 1

    def __repr__(self) -> str:
        return f"DiffusionCovariance({self.n_segments} segments, u={self.u}, v={self.v}, noise={self.noise})"

    def _eigenvalue(self, x: Floats) -> Floats:
        """Σ's eigenvalue where I − L has the eigenvalue x."""
        return self.u * np.exp(self.v * (x - 1)) + self.noise

    def _table(self, rows: Rows, error: float | None = None, *, square: bool = False) -> RowTable:
        rows = rows() if callable(rows) else rows
        return self._rows_of(self._eigenvalue, rows, self.tol if error is None else error, square)

    def _inverse_table(self, rows: Ids) -> RowTable:
        low, high = self._eigenvalue(np.array([-1.0, 1.0]))
        if low <= 1e-10 * high:
            raise InputError(f"{self!r} is too close to singular to invert; raise noise")
        return self._rows_of(lambda x: 1 / self._eigenvalue(x), rows, self.tol, square=True)

    def _rows_of(
        self, function: Callable[[Floats], Floats], rows: Ids, error: float, square: bool
    ) -> RowTable:
        """Rows of a monotone function of I − L. The degree and the entries left out share the error."""
        low, high = np.sort(function(np.array([-1.0, 1.0])))
        slack = max(error * low, _ROUNDING * high) / 2
        wanted = None
        if square:
            wanted = np.zeros(self.n_segments, np.uint8)
            wanted[rows] = 1
        coefficients = self._chebyshev(function, slack, high)

        def evaluate(some: Ids) -> tuple[Ints, NDArray[np.int32], Floats]:
            matrix, ids = (self._offsets, self._columns, self._values), np.ascontiguousarray(some, np.int32)
            return polynomial_rows(*matrix, coefficients, ids, wanted, slack, thread_count(), vector_level())

        if len(rows) > _MANY_ROWS:
            # A few rows show what all would take. The kernel holds each entry twice for a moment.
            sample = rows[:: len(rows) // 32]
            size = 24 * len(evaluate(sample)[1]) * len(rows) // len(sample)
            require_memory(size, f"Σ on {len(rows):,} segments", "a larger tol keeps fewer entries")
        offsets, columns, values = evaluate(rows)
        # As in all floating point, an error at the level of rounding is not counted.
        return RowTable(offsets, columns, values, error)

    def _chebyshev(self, function: Callable[[Floats], Floats], slack: float, size: float) -> Floats:
        """The fewest Chebyshev coefficients that give the function within `slack` on [−1, 1]."""
        points = 32
        while points <= 2 * _MAX_DEGREE:
            values = function(np.cos(np.pi * np.arange(2 * points) / points))
            coefficients = np.fft.rfft(values).real / points
            coefficients[0] /= 2
            significant = np.where(np.abs(coefficients) > _ROUNDING * size, np.abs(coefficients), 0)
            needed = np.count_nonzero(np.cumsum(significant[::-1]) > slack)
            if needed <= points // 2:
                return coefficients[: max(needed, 1)].copy()
            points *= 2
        raise InputError(
            f"v = {self.v:g} is too large: Σ would need a polynomial of degree over {_MAX_DEGREE}"
        )
