"""Rows of a symmetric matrix, in the form that the kernels read."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints


@dataclass(frozen=True)
class Table:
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
