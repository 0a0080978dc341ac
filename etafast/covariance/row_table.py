"""Rows of a symmetric matrix, in the form that the kernels read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints
from etafast._kernels.blocks import row_summaries
from etafast._runtime import thread_count


@dataclass(frozen=True)
class RowTable:
    """Row s holds `values[offsets[s]:offsets[s+1]]`. Rows that nobody asked for may be empty.

    Attributes:
        offsets: n+1 positions in `values`.
        columns: The column of each value, rising along a row; None where every row is full.
        values: The entries, of both triangles.
        error: The table lies within a factor 1 ± error of the true matrix, as a quadratic form.
    """

    offsets: Ints
    columns: NDArray[np.int32] | None
    values: Floats
    error: float = 0.0

    @cached_property
    def _summaries(self) -> tuple[Floats, Floats]:
        return row_summaries(self, thread_count())

    @property
    def diagonal(self) -> Floats:
        return self._summaries[0]

    @property
    def magnitudes(self) -> Floats:
        """The sum of the absolute values in each row."""
        return self._summaries[1]
