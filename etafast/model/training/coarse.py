"""Small problems that speed up the regression's solves, as the coarse grids of a multigrid method do.

Many terms can explain the same thing: a slow road is slow through its turns, itself, its stretch or its
length. Only the priors decide between them, which takes conjugate gradients hundreds of steps. But those
terms are the same for all the bins of a turn, so the steps can be taken with one row for each turn. The same
holds for the whole city's curves along time, with one row for every few minutes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ints, Singles, offsets_of, ranges
from etafast._kernels import keyed_sums, ridge
from etafast.model.terms import ROUTE_AXES, Axis, Scope
from etafast.model.training.bins import Bins
from etafast.model.training.design import Design, matrix_of

_TURN_AXES = Axis.FLAT, Axis.LENGTH, Axis.POPULARITY, Axis.ROUTER, Axis.ROAD_CLASS, Axis.WAY_OUT
_STEPS_PER_DOUBLING = 2  # of length, since a turn's first or last segment may be driven in part
_STEPS_PER_HOUR = 8


class Effort(NamedTuple):
    """A solve stops when its residual has shrunk by `tolerance`, or after `steps`."""

    tolerance: float
    steps: int

    def times(self, factor: float) -> "Effort":
        return Effort(self.tolerance / factor, int(self.steps * factor))


_FOR_ROADS, _FOR_TIMES = Effort(0.03, 30), Effort(1e-5, 300)


@dataclass(frozen=True)
class Coarse:
    """Some of the terms, with one row for each group of bins on which they nearly agree.

    Attributes:
        matrix: That part of X.
        columns: The columns of X that it has.
        adder: Adds up a value for each bin into one for each group.
    """

    matrix: ridge.Matrix
    columns: Ints
    adder: sparse.csc_array
    effort: Effort

    @classmethod
    def of(cls, design: Design, terms: list[int], keys: Ints, effort: Effort) -> "Coarse":
        """Bins with the same key are a group, and one of them stands for it."""
        distinct, groups = keyed_sums.number_keys(keys)
        rows = np.empty(len(distinct), np.int64)
        rows[groups] = np.arange(len(keys))
        order = np.argsort(rows)
        rows, groups = rows[order], np.argsort(order)[groups]
        starts, sizes = design.bounds[terms], np.diff(design.bounds)[terms]
        bounds = offsets_of(sizes)
        cells = np.array(terms)[:, None], rows
        columns = (design.columns[cells] + (bounds[:-1] - starts)[:, None]).astype(np.int32)
        runs, chunks = (np.unique(np.searchsorted(rows, offsets)) for offsets in (design.runs, design.chunks))
        matrix = matrix_of(
            [design.terms[j] for j in terms], columns, design.fractions[cells], bounds, runs, chunks
        )
        adder = sparse.csc_array((np.ones(len(keys), np.float32), groups, np.arange(len(keys) + 1)))
        return cls(matrix, ranges(starts, sizes), adder, effort)

    def system(self, weights: Singles, ridge: Singles, idle: Ints) -> tuple[Singles, Singles, Singles]:
        """The weights, the ridge and the inverse diagonal of its part of Q."""
        weights, ridge = self.adder @ weights, ridge[self.columns]
        inverse = 1 / (self.matrix.scatter(weights, squares=True) + ridge[:, None])
        inverse[np.isin(self.columns, idle)] = 0
        return weights, ridge, inverse


def coarse_problems(bins: Bins, design: Design) -> list[Coarse]:
    """One for the roads, and one for the city's times if there are any."""
    terms = list(enumerate(design.terms))
    lengths = _steps(bins.places[Axis.LENGTH], _STEPS_PER_DOUBLING)
    keys = bins.groups[Scope.TURN].astype(np.int64) << 32 | lengths & 0xFFFFFFFF
    problems = [Coarse.of(design, [j for j, term in terms if term.axis in _TURN_AXES], keys, _FOR_ROADS)]
    if timed := [j for j, term in terms if term.scope == Scope.CITY and term.axis >= ROUTE_AXES]:
        dated = np.isfinite(bins.places[Axis.DATE])
        hours = np.where(dated, bins.places[Axis.DATE], np.nan_to_num(bins.places[Axis.DAY], nan=-1))
        problems.append(
            Coarse.of(design, [0, *timed], 2 * _steps(hours, _STEPS_PER_HOUR) + dated, _FOR_TIMES)
        )
    return problems


def _steps(places: Floats, per_unit: int) -> Ints:
    return np.floor(places * per_unit).astype(np.int64)
