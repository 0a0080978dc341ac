"""The covariance sum of every grid route, in tables small enough for a kernel to look up."""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats, Ints
from etafast.covariance.base import Covariance, covariance_rows
from etafast.covariance.grid import folding
from etafast.network import Grid


@dataclass(frozen=True)
class RouteSums:
    """A route's sum is that of its part within `reach` of its corner, plus a term for each segment beyond.

    Both are read from the model grid, which is the grid itself where Σ does not repeat.

    Attributes:
        reach: Segments further apart than this have no covariance.
        fold: The coordinate on the model grid that stands for each of 0..p.
        inner: The sums of the model's routes, by [first axis, first road, second road, start, end].
        outer: Running totals of the terms, which grow away from the corner, by
            [first axis, leg, whether it lies above the corner, model road, position].
    """

    reach: int
    fold: Ints
    inner: Floats
    outer: Floats


def route_sums(p: int, model: Grid, cov: Covariance, reach: int) -> RouteSums:
    """The tables for the grid of size p. `cov` is Σ on the model grid."""
    size, fold = model.p + 1, folding(p, model)
    # between[x, a, k]: a leg between the corner x and the position a has a segment whose outer end is k.
    x, a, k = np.ogrid[:size, :size, :size]
    between = (((a <= k) & (k < x)) | ((x < k) & (k <= a))).astype(float)
    inner, outer = np.zeros((2, *[size] * 4)), np.zeros((2, 2, 2, size, p + 1))
    for axis, road in np.ndindex(2, size):
        rising, falling = _road(model, axis, road)
        rows = _dense_rows(cov, np.concatenate([rising, falling]))
        up, down = rows[: model.p][:, rising], rows[model.p :][:, falling]
        crossings = _road(model, 1 - axis, np.arange(size)[:, None])
        leaving = _by_outer_end(crossings[1], crossings[0], road)
        arriving = _by_outer_end(np.arange(model.p), np.arange(model.p) + model.p, np.arange(size)[:, None])
        across = rows[arriving[:, :, None], leaving[:, None, :]]
        inner[axis, road] += 2 * between @ across @ between[road].T
        inner[axis, road] += _leg_sums(up, down)[:, :, None]
        inner[1 - axis, :, road] += _leg_sums(down, up)[:, None, :]
        for leg, (below, above) in enumerate([(up, down), (down, up)]):
            # A segment's term: its variance, and twice its covariance with the road towards the corner.
            totals = outer[axis ^ leg, leg, :, road]
            totals[0, 1:] = -np.cumsum((np.triu(below) + np.triu(below, 1)).sum(axis=1)[fold[:-1]])
            totals[1, 1:] = np.cumsum((np.tril(above) + np.tril(above, -1)).sum(axis=1)[fold[:-1]])
    return RouteSums(p if model.p == p else reach, fold, inner, outer)


def _road(net: Grid, axis: int, road: int | Ints) -> tuple[Ints, Ints]:
    """The segments between positions k and k+1 of a road, driven upwards and downwards."""
    rising = (axis * (net.p + 1) + road) * net.p + np.arange(net.p)
    return rising, (rising[..., ::-1] + net.n_segments // 2 if net.directed else rising)


def _by_outer_end(below: Ints, above: Ints, corner: int | Ints) -> Ints:
    """The segment that leads from each position towards the corner. The corner's own entry has no meaning."""
    k = np.arange(below.shape[-1] + 1)
    return np.where(k < corner, below[..., np.minimum(k, k[-2])], above[..., k - 1])


def _leg_sums(below: Floats, above: Floats) -> Floats:
    """The sum over each leg, by [corner, outer position], from Σ on the road for legs on either side."""

    def sums(block: Floats) -> Floats:
        totals = np.pad(block.cumsum(axis=0).cumsum(axis=1), (1, 0))
        return totals.diagonal()[:, None] + totals.diagonal() - 2 * totals

    return np.tril(sums(below), -1) + np.triu(sums(above), 1)


def _dense_rows(cov: Covariance, rows: Ints) -> Floats:
    table, n = covariance_rows(cov, np.unique(rows)), cov.n_segments
    if table.columns is None:
        return table.values.reshape(n, n)[rows]
    return table.to_csr()[rows].toarray()
