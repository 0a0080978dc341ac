"""The design matrix X: a row for each bin, and a column for each knot that a bin comes near."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints, Singles, offsets_of
from etafast._kernels import ridge
from etafast._runtime import thread_count, vector_level
from etafast.model.terms import ODD_HOURS, Effects, Scope, Term
from etafast.model.training.bins import Bins

_CHUNKS = 16
_FEW_BINS = 100_000  # below this, threads cost more than they save


@dataclass(frozen=True)
class Design:
    """For each bin and term, X has 1 − f in one column and f in the next.

    Attributes:
        columns: That column, for each bin and term.
        fractions: And f.
        bounds: Where each term's columns start.
        curves: The curve of each column, numbered through all terms.
        knots: The knot of each column.
        first_curves: Where each term's curves start.
        idle: Columns that must stay at zero. They stand in where a bin has no place on an axis.
        chunks: Offsets of runs of bins that share no area.
    """

    terms: Sequence[Term]
    columns: Ids
    fractions: Singles
    bounds: Ints
    curves: Ints
    knots: Ids
    first_curves: Ints
    idle: Ints
    chunks: Ints

    @classmethod
    def of(cls, bins: Bins, terms: Sequence[Term], group_counts: Sequence[int]) -> "Design":
        n, nowhere = len(bins.keys), 2**32 - 2
        columns, fractions = np.empty((n, len(terms)), np.int32), np.empty((n, len(terms)), np.float32)
        first_curves = offsets_of([group_counts[term.scope] for term in terms])
        found: list[Ints] = []
        for j, term in enumerate(terms):
            place = bins.places[term.axis] / term.spacing
            below = np.floor(place)
            fractions[:, j] = np.nan_to_num(place - below)
            knots = np.nan_to_num(below + 2**31, nan=nowhere).astype(np.int64)
            keys, which = np.unique(
                first_curves[j] + bins.groups[term.scope] << 32 | knots, return_inverse=True
            )
            both = np.sort(np.concatenate([keys, keys + 1]), kind="stable")
            both = both[np.diff(both, prepend=-1) > 0]
            columns[:, j] = (sum(map(len, found)) + np.searchsorted(both, keys))[which]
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
            np.flatnonzero(keys & 0xFFFFFFFF >= nowhere),
            np.unique(np.append(cuts, n)),
        )

    def matrix(self) -> ridge.Matrix:
        """X, for products with eight vectors at once."""
        return matrix_of(self.terms, self.columns, self.fractions, self.bounds, self.chunks)

    def columns_of(self, term: Term) -> slice:
        """A term's columns, which are none if the design lacks it."""
        j = self.terms.index(term) if term in self.terms else 0
        return slice(self.bounds[j], self.bounds[j + (term in self.terms)])

    def leading(self, n_terms: int, rows: slice = slice(None)) -> sparse.csr_array:
        """The columns of X for the first terms."""
        columns, fractions = self.columns[rows, :n_terms], self.fractions[rows, :n_terms].astype(float)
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
    terms: Sequence[Term], columns: Ids, fractions: Singles, bounds: Ints, chunks: Ints
) -> ridge.Matrix:
    """The kernel's form of a matrix with these fields of a `Design`."""
    shared = sum(term.scope == Scope.CITY for term in terms)
    threads = thread_count() if len(columns) > _FEW_BINS else 1
    arrays = np.ascontiguousarray(columns), np.ascontiguousarray(fractions)
    return ridge.Matrix(*arrays, bounds[-1], shared, bounds[shared], chunks, threads, vector_level())
