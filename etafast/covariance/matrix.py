"""A covariance given entry by entry."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, offsets_of
from etafast.covariance.base import Covariance, Rows
from etafast.covariance.row_table import RowTable
from etafast.errors import InputError

_SYMMETRY = 1e-10  # what σ_st and σ_ts may differ by, as a correlation
SINGULAR_PIVOT = 1e-13  # a Cholesky pivot this small beside its diagonal entry is zero but for rounding
_NO_INVERSE = "the covariance is not positive definite over the whole network, so it has no inverse Ψ"


class MatrixCovariance(Covariance):
    """Any symmetric matrix as Σ.

    It may be singular, except on a trip for the Bayes estimator and as a whole for the lower bound.

    Args:
        matrix: A NumPy or SciPy sparse matrix with a row for each segment, in the square of the unit
            of time. It is copied.

    >>> MatrixCovariance([[2.0, 1.0], [1.0, 2.0]]).inverse_block([0]).round(3).tolist()
    [[0.667]]
    """

    def __init__(self, matrix: Any) -> None:
        if not sparse.issparse(matrix):
            try:
                matrix = np.ma.filled(matrix, np.nan) if np.ma.is_masked(matrix) else np.asarray(matrix)
            except (ValueError, TypeError) as error:
                raise InputError(f"the covariance must be a square matrix of numbers: {error}") from None
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"the covariance must be a square matrix, not of shape {matrix.shape}")
        if matrix.dtype.kind not in "biuf":
            raise InputError(f"the covariance must hold real numbers, not {matrix.dtype}")
        self._rows = _sparse_rows(matrix) if sparse.issparse(matrix) else _dense_rows(matrix)

    @property
    def n_segments(self) -> int:
        return len(self._rows.offsets) - 1

    def __repr__(self) -> str:
        return f"MatrixCovariance({self.n_segments} segments, {len(self._rows.values)} entries)"

    def __getstate__(self) -> dict[str, RowTable]:
        # SuperLU's factor cannot be pickled, and both caches are rebuilt on demand.
        return {"_rows": self._rows}

    def _table(self, rows: Rows, error: float | None = None, *, square: bool = False) -> RowTable:
        return self._rows

    def _inverse_table(self, rows: Ids) -> RowTable:
        if len(rows) == 0:
            return self._rows
        if self._rows.columns is None:
            return self._dense_inverse
        n, step = self.n_segments, max(1, 2**22 // self.n_segments)
        values = np.empty((len(rows), len(rows)))
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            units = np.zeros((n, len(some)), order="F")
            units[some, np.arange(len(some))] = 1
            values[start : start + step] = self._sparse_factor.solve(units)[rows].T
        lengths = np.zeros(n, np.int64)
        lengths[rows] = len(rows)
        return RowTable(offsets_of(lengths), np.tile(rows.astype(np.int32), len(rows)), values.ravel())

    @cached_property
    def _dense_inverse(self) -> RowTable:
        from scipy.linalg import lapack

        matrix = self._rows.values.reshape(self.n_segments, self.n_segments)
        factor, failed = lapack.dpotrf(matrix.T)
        if failed or (factor.diagonal() ** 2 <= SINGULAR_PIVOT * matrix.diagonal()).any():
            raise InputError(_NO_INVERSE)
        upper, _ = lapack.dpotri(factor, overwrite_c=True)
        return RowTable(self._rows.offsets, None, (upper + np.triu(upper, 1).T).ravel())

    @cached_property
    def _sparse_factor(self) -> Any:
        from scipy.sparse.linalg import splu

        rows, n = self._rows, self.n_segments
        matrix = sparse.csc_matrix((rows.values, rows.columns, rows.offsets), (n, n))
        try:
            factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            raise InputError(_NO_INVERSE) from None
        # Without row exchanges, U's diagonal holds the pivots of a Cholesky factorisation.
        pivots = factor.U.diagonal()[factor.perm_c]
        if (factor.perm_r != factor.perm_c).any() or (pivots <= SINGULAR_PIVOT * matrix.diagonal()).any():
            raise InputError(_NO_INVERSE)
        return factor


def _not_finite(row: int, column: int, value: float) -> InputError:
    return InputError(f"covariance[{row}, {column}] is {value}; it must be finite, not NaN or infinite")


def _spreads(diagonal: Floats) -> Floats:
    if (diagonal < 0).any():
        s = int(np.argmax(diagonal < 0))
        raise InputError(
            f"covariance[{s}, {s}] is {diagonal[s]}: a negative variance, so it is not positive definite"
        )
    return np.sqrt(diagonal)


def _check_symmetry(matrix: Any, rows: Ids, columns: Ids, gaps: Floats, spreads: Floats) -> None:
    bad = np.flatnonzero(np.abs(gaps) > _SYMMETRY * spreads[rows] * spreads[columns])
    if bad.size:
        s, t = rows[bad[0]], columns[bad[0]]
        raise InputError(
            f"the covariance is not symmetric: [{s}, {t}] is {matrix[s, t]} but [{t}, {s}] is {matrix[t, s]}"
        )


def _dense_rows(given: np.ndarray) -> RowTable:
    matrix = np.array(given, np.float64, order="C")
    if not np.isfinite(matrix).all():
        s, t = np.argwhere(~np.isfinite(matrix))[0]
        raise _not_finite(s, t, matrix[s, t])
    n, spreads, tile = len(matrix), _spreads(matrix.diagonal()), 256
    # Tiles keep the transpose in cache.
    for i in range(0, n, tile):
        for j in range(i, n, tile):
            upper, lower = matrix[i : i + tile, j : j + tile], matrix[j : j + tile, i : i + tile].T
            gaps = upper - lower
            if np.abs(gaps).max() > _SYMMETRY * spreads[i : i + tile].min() * spreads[j : j + tile].min():
                rows, columns = np.nonzero(gaps)
                _check_symmetry(matrix, rows + i, columns + j, gaps[rows, columns], spreads)
    return RowTable(np.arange(n + 1, dtype=np.int64) * n, None, matrix.ravel())


def _sparse_rows(given: Any) -> RowTable:
    try:
        # SciPy's own loops trust the index arrays, so check a copy before any of them runs.
        copy = given.copy()
        if hasattr(copy, "check_format"):
            copy.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"the covariance is not a valid sparse matrix: {error}") from None
    matrix = sparse.csr_array(copy, dtype=np.float64)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        place = int(np.argmin(np.isfinite(matrix.data)))
        row = int(np.searchsorted(matrix.indptr, place, side="right")) - 1
        raise _not_finite(row, matrix.indices[place], matrix.data[place])
    gaps = (matrix - matrix.T).tocoo()
    _check_symmetry(matrix, gaps.row, gaps.col, gaps.data, _spreads(matrix.diagonal()))
    return RowTable.of(matrix)
