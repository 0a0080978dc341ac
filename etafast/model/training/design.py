"""The design matrix X: a row for each bin, and a column for each knot that a bin comes near."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints, Mask, Singles, offsets_of
from etafast._kernels import keyed_sums, ridge
from etafast._runtime import thread_count, vector_level
from etafast.model.terms import ODD_HOURS, Axis, Effects, Scope, Term
from etafast.model.training.bins import Bins

_SAME_ALONG_A_TURN = Axis.FLAT, Axis.POPULARITY, Axis.WAY_OUT
_NOWHERE = 2**32 - 2  # the idle knot, in the low bits of a key
_CHUNKS = 16
_FEW_BINS = 100_000  # below this, threads cost more than they save


@dataclass(frozen=True)
class Design:
    """For each bin and term, X has 1 − f in one column and f in the next.

    Attributes:
        columns: That column, in a row for each term.
        fractions: And f.
        bounds: Where each term's columns start.
        curves: The curve of each column, numbered through all terms.
        knots: The knot of each column.
        first_curves: Where each term's curves start.
        idle: Columns that must stay at zero. They stand in where a bin has no place on an axis.
        runs: Where each turn's bins start.
        chunks: Offsets of ranges of bins that share no area.
    """

    terms: Sequence[Term]
    columns: Ids
    fractions: Singles
    bounds: Ints
    curves: Ints
    knots: Ids
    first_curves: Ints
    idle: Ints
    runs: Ints
    chunks: Ints

    @classmethod
    def of(cls, bins: Bins, terms: Sequence[Term], group_counts: Sequence[int]) -> "Design":
        n, turns = len(bins.keys), bins.groups[Scope.TURN]
        runs = np.flatnonzero(np.diff(turns, prepend=-1, append=-1))
        columns, fractions = np.empty((len(terms), n), np.int32), np.empty((len(terms), n), np.float32)
        first_curves = offsets_of([group_counts[term.scope] for term in terms])
        found: list[Ints] = []
        for j, term in enumerate(terms):
            rows: Any = runs[:-1] if term.axis in _SAME_ALONG_A_TURN else slice(None)
            place = bins.places[term.axis, rows] / term.spacing
            knots, nowhere = np.floor(place), np.isnan(place)
            place -= knots
            place[nowhere], knots[nowhere] = 0, _NOWHERE - 2**31
            curves = first_curves[j] + bins.groups[term.scope, rows]
            keys, which = keyed_sums.number_keys((curves << 32) + (knots.astype(np.int64) + 2**31))
            both = np.sort(np.concatenate([keys, keys + 1]))
            both = both[np.diff(both, prepend=-1) > 0]
            which = (sum(map(len, found)) + np.searchsorted(both, keys))[which]
            if len(which) < n:
                which, place = np.repeat(which, np.diff(runs)), np.repeat(place, np.diff(runs))
            columns[j], fractions[j] = which, place
            found.append(both)
        keys, areas = np.concatenate(found), bins.groups[Scope.AREA]
        cuts = np.searchsorted(areas, areas[np.arange(_CHUNKS) * n // _CHUNKS])
        return cls(
            terms,
            columns,
            fractions,
            offsets_of([len(part) for part in found]),
            keys >> 32,
            ((keys & 0xFFFFFFFF) - 2**31).astype(np.int32),
            first_curves,
            np.flatnonzero(keys & 0xFFFFFFFF >= _NOWHERE),
            runs,
            np.unique(np.append(cuts, n)),
        )

    def matrix(self) -> ridge.Matrix:
        """X, for products with eight vectors at once."""
        return matrix_of(self.terms, self.columns, self.fractions, self.bounds, self.runs, self.chunks)

    def columns_of(self, term: Term) -> slice:
        """A term's columns, which are none if the design lacks it."""
        j = self.terms.index(term) if term in self.terms else 0
        return slice(self.bounds[j], self.bounds[j + (term in self.terms)])

    def leading(self, n_terms: int, rows: slice = slice(None)) -> sparse.csr_array:
        """The columns of X for the first terms."""
        columns, fractions = self.columns[:n_terms, rows].T, self.fractions[:n_terms, rows].T.astype(float)
        columns, values = np.hstack([columns, columns + 1]), np.hstack([1 - fractions, fractions])
        values[np.isin(columns, self.idle[self.idle < self.bounds[n_terms]])] = 0
        offsets = np.arange(len(columns) + 1) * 2 * n_terms
        return sparse.csr_array(
            (values.ravel(), columns.ravel(), offsets), (len(columns), self.bounds[n_terms])
        )

    def effects(self, values: Singles | Floats) -> Effects:
        """The curves with these values in the leading columns, without ODD_HOURS and knots at zero."""
        values = values.copy()
        values[self.columns_of(ODD_HOURS)] = 0
        n_terms = int(np.searchsorted(self.bounds, len(values)))
        used = np.flatnonzero((values != 0).any(axis=1) | (np.arange(len(values)) == 0))
        terms = [(term.scope, term.axis, self.first_curves[j]) for j, term in enumerate(self.terms[:n_terms])]
        return Effects(
            np.array(terms, np.int32),
            np.array([term.spacing for term in self.terms[:n_terms]], float),
            offsets_of(np.bincount(self.curves[used], minlength=self.first_curves[n_terms])),
            self.knots[used],
            np.ascontiguousarray(values[used], np.float32),
        )


def matrix_of(
    terms: Sequence[Term], columns: Ids, fractions: Singles, bounds: Ints, runs: Ints, chunks: Ints
) -> ridge.Matrix:
    """The kernel's form of a matrix with these fields of a `Design`."""
    same = np.array([term.axis in _SAME_ALONG_A_TURN for term in terms])
    shared = np.array([term.scope == Scope.CITY for term in terms])

    def table(chosen: Mask, rows: Ints | slice) -> tuple[Ids, Singles, int]:
        parts: Any = (np.ascontiguousarray(array[:, rows][chosen].T) for array in (columns, fractions))
        return next(parts), next(parts), int(shared[chosen].sum())

    by_row, by_run = table(~same, slice(None)), table(same, runs[:-1])
    threads = thread_count() if runs[-1] > _FEW_BINS else 1
    sizes = bounds[-1], bounds[shared.sum()]
    return ridge.Matrix(by_row, by_run, runs, np.searchsorted(runs, chunks), *sizes, threads, vector_level())
