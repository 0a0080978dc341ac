"""Rows of a symmetric matrix, in the form that the kernels read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from etafast._arrays import Floats, Ints
from etafast._kernels.blocks import row_summaries
from etafast._runtime import thread_count


@dataclass(frozen=True)
class RowTable:
    """Row s holds `values[offsets[s]:offsets[s+1]]`. Rows that nobody asked for may be empty.

    Attributes:
        offsets: n+1 positions in `values`.
        columns: The column of each value, which in Σ rises along a row. None where every row is full.
        values: The entries, of both triangles.
        error: The table lies within a factor 1 ± error of the true matrix, as a quadratic form.
    """

    offsets: Ints
    columns: NDArray[np.int32] | None
    values: Floats
    error: float = 0.0

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "RowTable":
        """A CSR matrix for a kernel. It shares what arrays it can, and its columns stay in their order."""
        offsets, columns = (
            np.ascontiguousarray(matrix.indptr, np.int64),
            np.ascontiguousarray(matrix.indices, np.int32),
        )
        return cls(offsets, columns, np.ascontiguousarray(matrix.data, float))

    def to_csr(self) -> sparse.csr_array:
        """The square matrix of a table that has `columns`. It shares what arrays it can."""
        offsets = self.offsets.astype(np.int32) if self.offsets[-1] < 2**31 else self.offsets
        return sparse.csr_array((self.values, self.columns, offsets), (len(offsets) - 1,) * 2)

    @cached_property
    def _summaries(self) -> tuple[Floats, Floats]:
        return row_summaries(self, thread_count())

    @property
    def diagonal(self) -> Floats:
        return self._summaries[0]

    @cached_property
    def spreads(self) -> Floats:
        """Each segment's standard deviation."""
        return np.sqrt(np.maximum(self.diagonal, 0))

    @cached_property
    def scales(self) -> Floats:
        """What turns entries into correlations: one over `spreads`, or 0 where that is 0."""
        return 1 / np.where(self.spreads > 0, self.spreads, np.inf)

    @property
    def magnitudes(self) -> Floats:
        """The sum of the absolute values in each row."""
        return self._summaries[1]
