"""Sums by key, which the streamed counts and the model's training both add up across parts of a table."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from etafast._arrays import Floats, Ints
from etafast._kernels import keyed_sums

Term = TypeVar("Term", bound=Any)

# Multiples of 1 / _GRID add without rounding, so their total does not depend on the order of the terms.
_GRID = 2.0**20


def exact_sums(places: Ints, values: ArrayLike, count: int) -> Floats:
    """The total at each of `count` places of values rounded to about a millionth. Exact as far as 2³³."""
    values = np.broadcast_to(np.asarray(values, float), places.shape)
    return keyed_sums.rounded_sums(places, values, count, _GRID)


@dataclass(frozen=True)
class KeyedSums:
    """`keys` is sorted and distinct. `sums` is float64 or int64, with a row for each quantity."""

    keys: Ints
    sums: NDArray[Any]

    @classmethod
    def of(cls, keys: Ints, *quantities: ArrayLike) -> "KeyedSums":
        """The `exact_sums` of each quantity, which is one number or has a value for each key."""
        distinct, places = keyed_sums.number_keys(keys)
        order, sums = np.argsort(distinct), np.empty((len(quantities), len(distinct)))
        for row, quantity in zip(sums, quantities, strict=True):
            row[:] = exact_sums(places, quantity, len(distinct))[order]
        return cls(distinct[order], sums)

    def __len__(self) -> int:
        return len(self.keys)

    def __add__(self, other: "KeyedSums") -> "KeyedSums":
        arrays = map(np.ascontiguousarray, (self.keys, self.sums, other.keys, other.sums))
        return KeyedSums(*keyed_sums.merge(*arrays))


def tiered_sum(terms: Iterable[Term]) -> Term:
    """Adds up one or more terms that have a `len`, keeping their order.

    Only terms of like length are added, so that each entry is copied a few times and not once for each term.
    """
    tiers: list[Term] = []
    for term in terms:
        while tiers and len(tiers[-1]) <= 1.5 * len(term):
            term = tiers.pop() + term
        tiers.append(term)
    term = tiers.pop()
    while tiers:  # Each tier's memory is free for the next sum.
        term = tiers.pop() + term
    return term
