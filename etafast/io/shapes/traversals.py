"""Rows that lie trip by trip in driving order, as the steps that need whole trips see them."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints, Mask
from etafast._kernels import running_sums
from etafast.io.diagnostics import shown


class Traversals:
    """Columns by role, all of one length.

    "trip" and "segment" are numbers into `trip_ids` and `segment_ids`, and "place" is the row's in the table.
    With entry times there is "entry" on the local clock, and "instant", which has no changes of clocks.
    """

    def __init__(self, columns: dict[str, NDArray[Any]], trip_ids: pa.Array, segment_ids: pa.Array) -> None:
        self.columns, self.trip_ids, self.segment_ids = columns, trip_ids, segment_ids

    def __len__(self) -> int:
        return len(self["trip"])

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __getitem__(self, role: str) -> NDArray[Any]:
        return self.columns[role]

    def __setitem__(self, role: str, values: NDArray[Any]) -> None:
        self.columns[role] = values

    def only(self, rows: Mask | Ints) -> "Traversals":
        if rows.dtype == bool and rows.all():
            return self
        columns = {role: values[rows] for role, values in self.columns.items()}
        return Traversals(columns, self.trip_ids, self.segment_ids)

    @cached_property
    def steps(self) -> Mask:
        """Which rows continue the trip of the row before."""
        return np.concatenate([np.zeros(min(len(self), 1), bool), self["trip"][1:] == self["trip"][:-1]])

    @cached_property
    def lasts(self) -> Mask:
        return ~np.roll(self.steps, -1)

    @cached_property
    def offsets(self) -> Ints:
        """Where each trip begins, and then the number of rows."""
        return np.append(np.flatnonzero(~self.steps), len(self))

    def of_first(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each row, the value in its trip's first row."""
        return np.repeat(values[self.offsets[:-1]], np.diff(self.offsets))

    def totals(self, values: NDArray[Any]) -> NDArray[Any]:
        """The sum over each trip."""
        return np.add.reduceat(values, self.offsets[:-1], dtype=np.result_type(values, np.int64))

    def sums_before(self, values: Floats) -> Floats:
        """The sum over the trip's earlier rows, in whole millionths, so that no rounding error builds up."""
        return running_sums.sums_before(self.offsets, np.ascontiguousarray(values, float))

    def to_next(self, values: Floats) -> Floats:
        """How much the value rises from each row to the next of its trip. NaN for a trip's last."""
        return np.where(self.lasts, np.nan, np.diff(values, append=np.nan))

    def earliest(self, rows: Mask) -> int:
        """Of the marked rows, the one that came first in the table."""
        marked = np.flatnonzero(rows)
        return int(marked[self["place"][marked].argmin()])

    def trip_of(self, row: int) -> str:
        """The words for a row's trip in a message."""
        return f"trip {shown(self.trip_ids[self['trip'][row]])}"
