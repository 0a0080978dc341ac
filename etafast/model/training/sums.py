"""Figures for single trips, which a pass of a fit can return beside its keyed sums."""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats


@dataclass(frozen=True)
class Records:
    """A column of figures for each trip of a bounded sample."""

    columns: Floats

    def __add__(self, other: "Records") -> "Records":
        return Records(np.hstack([self.columns, other.columns]))

    def sorted(self) -> Floats:
        """The columns in an order that does not depend on the partitions."""
        return self.columns[:, np.lexsort(self.columns)]
