"""The statistics that a fit's passes return.

They come out the same however the trips are split or ordered, to the last bit, because values are put on a
binary grid before they are added.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from etafast._arrays import Floats, Ints
from etafast._kernels import keyed_sums

_GRID = 2.0**20


def exact_sums(places: Ints, values: ArrayLike, count: int) -> Floats:
    """The total at each of `count` places of values rounded to about a millionth. Exact as far as 2³³."""
    return keyed_sums.rounded_sums(
        places, np.broadcast_to(np.asarray(values, float), places.shape), count, _GRID
    )


@dataclass(frozen=True)
class KeyedSums:
    """Sums by key. `keys` is sorted and distinct, and `sums` has a row for each quantity."""

    keys: Ints
    sums: Floats

    @classmethod
    def of(cls, keys: Ints, *quantities: ArrayLike) -> "KeyedSums":
        distinct, places = keyed_sums.number_keys(keys)
        order, sums = np.argsort(distinct), np.empty((len(quantities), len(distinct)))
        for row, quantity in zip(sums, quantities, strict=True):
            row[:] = exact_sums(places, quantity, len(distinct))[order]
        return cls(distinct[order], sums)

    def __add__(self, other: "KeyedSums") -> "KeyedSums":
        keys, mine, theirs = keyed_sums.merge_keys(self.keys, other.keys)
        sums = np.zeros((len(self.sums), len(keys)))
        for row, my_row, their_row in zip(sums, self.sums, other.sums, strict=True):
            row[mine] = my_row
            np.add.at(row, theirs, their_row)
        return KeyedSums(keys, sums)


@dataclass(frozen=True)
class Records:
    """A column of figures for each trip of a bounded sample."""

    columns: Floats

    def __add__(self, other: "Records") -> "Records":
        return Records(np.hstack([self.columns, other.columns]))

    def sorted(self) -> Floats:
        """The columns in an order that does not depend on the partitions."""
        return self.columns[:, np.lexsort(self.columns)]
