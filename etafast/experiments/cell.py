"""Runs one cell: draws its histories and queries, and asks the library's estimators for their risks."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from etafast._arrays import Floats
from etafast.covariance.base import Covariance
from etafast.covariance.grid import GridDiffusion
from etafast.covariance.matrix import MatrixCovariance
from etafast.estimators.base import Prior, refusing_overflow
from etafast.estimators.bound import counted_lower_bound
from etafast.estimators.history import WindowCounts
from etafast.estimators.posterior import FitInfo, Posterior
from etafast.estimators.precision import SummedWindows, budget_for, counted_information, safe_order
from etafast.estimators.route import route_risk
from etafast.estimators.rules import Ridge
from etafast.estimators.segment import counted_segment_risk
from etafast.experiments.history import GridHistory
from etafast.experiments.interior import InteriorSums, has_interior
from etafast.experiments.route_sums import RouteSums, route_sums
from etafast.experiments.settings import GRAM_LOW, METHODS, Cell
from etafast.network import Grid
from etafast.sampling import coordinate_law, draw_ends


@dataclass(frozen=True)
class Result:
    """One method's outcome in a cell. `ratio` is its mean risk over the Bayes estimator's."""

    method: str
    mean_risk: float
    stderr: float
    ratio: float
    ratio_stderr: float
    solver: str
    approximation: str
    error_bound: float
    seconds: float


@refusing_overflow()
def run_cell(cell: Cell, progress: Callable[[float], None] = lambda share: None) -> list[Result]:
    """A result for each of METHODS. `progress` is told of each further share of the work that is done."""
    started, settings = time.perf_counter(), cell.settings
    prior, risks, fits = Prior(settings.mu, settings.tau2), [], []
    for index in range(settings.histories):
        history, cov = draw_history(cell, index, lambda share: progress(share / settings.histories))
        found, fit = route_risks(history, prior, cov, settings.solver, settings.tol)
        risks.append(found)
        fits.append(fit)
    by_method = np.stack(risks, axis=1)
    bayes, worst = by_method[METHODS.index("bayes")], max(fits, key=lambda fit: fit.error_bound)
    solver = "+".join(sorted({fit.solver for fit in fits}))
    seconds, results = round(time.perf_counter() - started, 3), []
    for method, values in zip(METHODS, by_method, strict=True):
        ratio = values.mean() / bayes.mean()
        figures = values.mean(), _stderr(values), ratio, _stderr(values - ratio * bayes) / bayes.mean()
        # Digits beyond these are rounding error, which may differ with the number of threads.
        mean, stderr, ratio, ratio_stderr = (
            float(f"{x:.{n}g}") for x, n in zip(figures, (10, 4, 10, 4), strict=True)
        )
        approximation, error = ("exact", 0.0) if method != "bayes" else _approximation(worst)
        results.append(
            Result(method, mean, stderr, ratio, ratio_stderr, solver, approximation, error, seconds)
        )
    return results


def draw_history(
    cell: Cell, index: int, progress: Callable[[float], None] = lambda share: None
) -> tuple[GridHistory, Covariance]:
    s = cell.settings
    net, cov, sums = setting_of(cell.p, s.directed, s.covariance, s.u, s.v, s.noise, s.divisor, s.seed)
    law, (history_key, query_key) = coordinate_law(cell.p, s.alpha), cell.keys(index)
    queries = draw_ends(law, s.queries, query_key)
    return GridHistory(net, law, cell.trips, history_key, queries, radii_at(cell.p), sums, progress), cov


def radii_at(p: int) -> tuple[int, int]:
    """The radius of `route`, and of `route_growing`."""
    return 0, math.ceil(p / 10)


def route_risks(
    history: GridHistory, prior: Prior, cov: Covariance, solver: str, tol: float
) -> tuple[Floats, FitInfo]:
    """The risk of each of METHODS on each of the history's query routes."""
    routes = history.routes
    budget = budget_for(tol)
    order, error = safe_order(history.covering_routes(), cov, budget)
    chunks = window_chunks(history, cov, order, budget)
    posterior = Posterior(
        counted_information(chunks, cov, budget, order, error), prior.variance, solver, budget
    )
    bayes, fit = posterior.risk(routes), posterior.info
    del posterior  # Q is the largest thing in memory
    risks = {
        "bayes": bayes.total,
        "segment": counted_segment_risk(history, routes, prior, cov, Ridge(1.0)).total,
    }
    for method, radius in zip(("route", "route_growing"), history.radii, strict=True):
        parts = [route_risk(prior, route, history.neighbors(k, radius)) for k, route in enumerate(routes)]
        risks[method] = np.array([variance + bias2 for _, variance, bias2 in parts])
    risks["lower_bound"] = counted_lower_bound(history, routes, prior, cov)
    return np.array([risks[method] for method in METHODS]), fit


def window_chunks(
    history: GridHistory, cov: Covariance, order: int | None, budget: float
) -> Iterator[WindowCounts | SummedWindows]:
    """All of the history's windows. The interior's are added up by shape, if they would fill its slots."""
    net = history.net
    if (
        order is not None
        and isinstance(cov, GridDiffusion)
        and has_interior(net, cov, order, budget)
        and history.n_trips >= net.p**2
    ):
        interior = InteriorSums(net, cov, order, budget)
        border = list(history.draw(order, interior.kernel))
        yield interior.total()  # first, as that frees most of its slots
        yield from history.windows(order, border)
    else:
        yield from history.windows(order)


@lru_cache(maxsize=1)
def setting_of(
    p: int, directed: bool, covariance: str, u: float, v: float, noise: float, divisor: str, seed: int
) -> tuple[Grid, Covariance, RouteSums]:
    """The grid, Σ and its route sums. Cells that follow each other often share them."""
    net = Grid(p, directed)
    if covariance in GRAM_LOW:
        gram = MatrixCovariance(gram_matrix(net.n_segments, GRAM_LOW[covariance], divisor, seed))
        return net, gram, route_sums(p, net, gram, p)
    cov = GridDiffusion(net, u, v, noise)
    return net, cov, route_sums(p, cov.model, cov.on_model, cov.reach)


def gram_matrix(n: int, low: float, divisor: str, seed: int) -> Floats:
    """KᵀK/n² or KᵀK/n, with K uniform on [low, 1]."""
    K, matrix, step = np.random.default_rng([n, seed]).uniform(low, 1, (n, n)), np.empty((n, n)), 256
    # A band at a time, so that Ctrl-C is heeded.
    for start in range(0, n, step):
        band = K[:, start : start + step].T @ K[:, start:] / (n * n if divisor == "n2" else n)
        matrix[start : start + step, start:] = band
        matrix[start:, start : start + step] = band.T
    return matrix


def _approximation(fit: FitInfo) -> tuple[str, float]:
    name = fit.approximation if fit.order is None else f"{fit.approximation}-{fit.order}"
    return name, float(f"{fit.error_bound:.3g}")


def _stderr(values: Floats) -> float:
    """Of the mean of values by [history, query]: the larger of what queries and what histories show."""
    unit = 2.0 ** math.frexp(np.abs(values).max())[1]  # keeps the squares within floating point
    values = values / unit
    samples = [sample for sample in (values.ravel(), values.mean(axis=1)) if len(sample) > 1]
    return unit * max(
        (float(sample.std(ddof=1)) / math.sqrt(len(sample)) for sample in samples), default=math.nan
    )
