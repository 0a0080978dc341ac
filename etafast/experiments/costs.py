"""Estimates of a cell's memory and time, made before it runs. The constants are measured."""

import math
from dataclasses import replace
from functools import cache

from etafast._memory import available_memory, gigabytes
from etafast.covariance.diffusion import DiffusionCovariance
from etafast.covariance.grid import model_size, reach_of
from etafast.errors import InputError
from etafast.experiments.cell import radii_at
from etafast.experiments.query_tally import bytes_per_query
from etafast.experiments.settings import Cell, Settings
from etafast.network import Grid

_BASE_BYTES = 3e8
_CHUNK_BYTES = 4e8  # a full chunk of windows, with its factors
_BYTES_PER_SEGMENT = 600  # the network, Σ's adjacency and the solver's vectors
_BYTES_PER_ENTRY = 30  # of Q, with the copies made while it is added up
_BYTES_PER_MARKOV_ENTRY = 12  # less, as most of those within reach are negligible and left out
_BYTES_PER_DENSE_ENTRY = 36  # of KᵀK, with its factor and its inverse
_PROBE_GRID = 160  # wide enough to show any reach whose tables could fit in memory
_LONGEST_REACH = 26  # beyond which no Markov order meets a usual tolerance


def check_fits(cell: Cell) -> None:
    """Refuses a cell that is too large for this machine, and says what would fit."""
    limit, settings = available_memory(), cell.settings
    if bytes_needed(cell) <= limit:
        return
    low, high = 0, cell.p
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if bytes_needed(replace(cell, p=middle)) <= limit else (low, middle)
    remedies = [f"p up to {low}"] if low else []
    for remedy, change in (
        ("the solver cg", {"solver": "cg"}),
        (f"tol = {Settings.tol:g}", {"tol": Settings.tol}),
        (f"{Settings.queries} queries for each of more histories", {"queries": Settings.queries}),
    ):
        if bytes_needed(replace(cell, settings=replace(settings, **change))) <= limit:
            remedies.append(remedy)
    raise InputError(
        f"p = {cell.p} with exponent {cell.exponent:g} and the covariance {settings.covariance} needs about "
        f"{gigabytes(int(bytes_needed(cell)))} of memory, but {gigabytes(limit)} is available"
        + (f". What would fit: {', or '.join(remedies)}" if remedies else "")
    )


def bytes_needed(cell: Cell) -> float:
    p, settings, n = cell.p, cell.settings, _segments(cell)
    dense = settings.covariance != "diffusion"
    total = _BASE_BYTES + _BYTES_PER_SEGMENT * n + _BYTES_PER_DENSE_ENTRY * n * n * dense
    total += 16 * (model_size(p, _reach(cell)) + 1) ** 4 + settings.queries * bytes_per_query(p, radii_at(p))
    entries = _entries(cell)
    total += (_BYTES_PER_ENTRY if _takes_whole_trips(cell) else _BYTES_PER_MARKOV_ENTRY) * entries
    total += min(_CHUNK_BYTES, 200 * entries)
    if settings.solver == "cholmod":
        # Nested dissection of a plane graph fills in proportion to its entries and the logarithm of its size.
        total += min(4.0 * n * n, 14 * entries * math.log2(n))
    return total


def relative_time(cell: Cell) -> float:
    """Roughly the seconds on two cores. Only its proportions among cells matter."""
    p, trips = cell.p, cell.trips
    if _takes_whole_trips(cell):
        fit = 1e-9 * min(trips, 2 * p**4) * (p + 20) ** 3 / 4
    else:
        fit = 5e-7 * min(trips * p, 60 * p * p) + 4e-8 * min(trips, 2400 * p * p)
    return cell.settings.histories * (0.3 + 3e-5 * cell.settings.queries * p + fit)


def _segments(cell: Cell) -> int:
    return (4 if cell.settings.directed else 2) * cell.p * (cell.p + 1)


def _entries(cell: Cell) -> float:
    """In Q. A segment shares a trip with at most p² others, or about reach² within the Markov order."""
    n, p = _segments(cell), cell.p
    if _takes_whole_trips(cell):
        return min(n * p * p * (0.6 if cell.settings.directed else 1.1), cell.trips * p * p)
    return min(n * 0.5 * _reach(cell) ** 2, cell.trips * p * _reach(cell))


def _takes_whole_trips(cell: Cell) -> bool:
    return cell.settings.covariance != "diffusion" or cell.settings.tol == 0 or _reach(cell) > _LONGEST_REACH


def _reach(cell: Cell) -> int:
    s = cell.settings
    return (
        min(_diffusion_reach(s.u, s.v, s.noise, s.directed), cell.p)
        if s.covariance == "diffusion"
        else cell.p
    )


@cache
def _diffusion_reach(u: float, v: float, noise: float, directed: bool) -> int:
    size = 40
    while True:
        net = Grid(size, directed)
        reach = reach_of(net, DiffusionCovariance(net, u, v, noise))
        if reach < size // 2 or size >= _PROBE_GRID:
            return reach
        size *= 2
