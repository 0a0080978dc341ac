"""A short-ranged Σ repeats away from the border, so a small model grid holds all of its values."""

from typing import NamedTuple

import numpy as np

from etafast._arrays import Ids, Ints, offsets_of
from etafast._kernels.grid_rows import translate
from etafast._runtime import thread_count
from etafast.covariance.base import Rows
from etafast.covariance.diffusion import DiffusionCovariance
from etafast.covariance.row_table import RowTable
from etafast.network import Grid


def reach_of(net: Grid, cov: DiffusionCovariance, error: float | None = None) -> int:
    """How many steps Σ's row at the centre of the grid spreads, and one more for rows at the border."""
    centre = net.p // 2 * (net.p + 1)
    table = DiffusionCovariance._table(cov, np.array([centre]), error)
    assert table.columns is not None
    others = table.columns[table.offsets[centre] : table.offsets[centre + 1]]
    middles = np.mean([np.divmod(end[others], net.p + 1) for end in (net.tails, net.heads)], axis=0)
    return int(np.abs(middles.T - [net.p // 2, net.p // 2 + 0.5]).sum(axis=1).max(initial=0)) + 1


def model_size(p: int, reach: int) -> int:
    """The smallest grid whose centre, and all within `reach` of it, is too far to feel the border."""
    return min(p, 2 * (reach + reach // 2 + 1))


def folding(p: int, model: Grid) -> Ints:
    """The coordinate on the model grid that stands for each of 0..p."""
    places, middle = np.arange(p + 1), model.p // 2
    return np.where(places <= middle, places, np.maximum(places - (p - model.p), middle))


class _Model(NamedTuple):
    """A model grid, every row of Σ on it, and where each direction group begins in each row.

    Columns have the large grid's numbers, as if the model lay in the corner where its group starts.
    """

    grid: Grid
    table: RowTable
    parts: Ints


class GridDiffusion(DiffusionCovariance):
    """The diffusion covariance of a grid. Its rows are worked out on the model grid, and then copied."""

    def __init__(self, net: Grid, u: float, v: float, noise: float) -> None:
        super().__init__(net, u, v, noise)
        self.reach = reach_of(net, self)
        self.model = Grid(model_size(net.p, self.reach), net.directed)
        self.on_model = DiffusionCovariance(self.model, u, v, noise)
        self._net = net
        self._models: dict[float | None, _Model] = {}

    def margin(self, error: float) -> int:
        """At this accuracy, the rows of segments that are this far from every border are translates."""
        return self._model(error).grid.p // 2

    def _table(self, rows: Rows, error: float | None = None, *, square: bool = False) -> RowTable:
        model, table, parts = self._model(error)
        p, small, fold = self._net.p, model.p, folding(self._net.p, model)
        if p == small:
            return table
        rows = rows() if callable(rows) else rows
        group, road, step = np.unravel_index(rows, (4, p + 1, p))
        position = np.where(group < 2, step, p - 1 - step)
        across, along = road - fold[road], position - fold[position]
        sources = (
            (group * (small + 1) + road - across) * small
            + step
            - np.where(group < 2, along, p - small - along)
        )
        i, j = np.where(group % 2 == 0, [across, along], [along, across])
        shifts = np.column_stack([i * p + j, j * p + i, i * p + p - small - j, j * p + p - small - i])

        lengths = np.zeros(self.n_segments, np.int64)
        lengths[rows] = np.diff(table.offsets)[sources]
        offsets = offsets_of(lengths)
        out = RowTable(offsets, np.empty(offsets[-1], np.int32), np.empty(offsets[-1]), table.error)
        translate(table, parts, sources, np.ascontiguousarray(shifts), offsets[rows], out, thread_count())
        return out

    def _model(self, error: float | None) -> _Model:
        """A coarser Σ reaches less far, so it has a smaller model."""
        if error not in self._models:
            net = self._net
            grid = Grid(model_size(net.p, reach_of(net, self, error)), net.directed)
            n, small = grid.n_segments, grid.p
            table = DiffusionCovariance(grid, self.u, self.v, self.noise)._table(np.arange(n), error)
            assert table.columns is not None
            renumbered = np.unravel_index(np.arange(n), (4, small + 1, small))
            columns: Ids = np.ravel_multi_index(renumbered, (4, net.p + 1, net.p))[table.columns]
            keys = np.repeat(4 * np.arange(n), np.diff(table.offsets)) + renumbered[0][table.columns]
            parts = np.searchsorted(keys, 4 * np.arange(n)[:, None] + np.arange(5))
            table = RowTable(table.offsets, columns.astype(np.int32), table.values, table.error)
            self._models[error] = _Model(grid, table, parts)
        return self._models[error]
