"""Runs many cells, saving each as it ends."""

import os
import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from etafast.errors import InputError
from etafast.estimators.solvers import checked_method
from etafast.experiments import results as store
from etafast.experiments.cell import Result, run_cell, setting_of
from etafast.experiments.costs import check_fits, relative_time
from etafast.experiments.settings import Cell, Settings

if TYPE_CHECKING:
    import pyarrow

SIZES, EXPONENTS = (10, 20, 30), (1, 2, 3, 4)

# The share of a cell's time that goes to the pass over its history, which reports as it goes.
_REPORTED_SHARE = 0.7


def run_experiment(
    p: int | Iterable[int] = SIZES,
    exponent: float | Iterable[float] = EXPONENTS,
    alpha: float | Iterable[float] = Settings.alpha,
    *,
    covariance: str = Settings.covariance,
    u: float = Settings.u,
    v: float = Settings.v,
    noise: float = Settings.noise,
    divisor: str = Settings.divisor,
    tau2: float = Settings.tau2,
    mu: float = Settings.mu,
    directed: bool = Settings.directed,
    queries: int = Settings.queries,
    histories: int = Settings.histories,
    seed: int = Settings.seed,
    solver: str = Settings.solver,
    tol: float = Settings.tol,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> "pyarrow.Table":
    """Runs the paper's grid experiment for each p, exponent and alpha, and returns the rows of risks.csv.

    Args:
        p: Sizes of the grid.
        exponent: A history has p**exponent trips.
        alpha: Shapes of the route law; see `sample_trips`.
        covariance: "diffusion" is u·exp(−vL) + noise·I. "gram-signed" and "gram-positive" are KᵀK over
            the `divisor` "n2" or "n", with K uniform on [−1, 1] or on [0, 1].
        u, v, noise: As for `DiffusionCovariance`.
        divisor: See `covariance`.
        tau2, mu: The prior's variance and mean.
        directed: Whether each direction of a road is a segment of its own.
        queries: The routes on which each history's risks are averaged.
        histories: How many histories each cell draws, each with new queries.
        seed: Fixes each cell, whatever the other cells and the number of threads.
        solver, tol: As for `BayesEstimator`.
        out: A folder for risks.csv and the figures. Cells that it already holds are not run again.
        progress: Whether to show a progress bar on standard error.

    Returns:
        An Arrow table with a row for each method in each cell, that is, at each p, exponent and alpha.

    >>> table = run_experiment(p=5, exponent=[2, 3], queries=10)
    >>> table.num_rows, table["method"].to_pylist()[:5]
    (10, ['segment', 'route', 'route_growing', 'bayes', 'lower_bound'])
    """
    import pyarrow

    shared = covariance, u, v, noise, divisor, tau2, mu, directed, queries, histories, seed, solver, tol
    figures = [Settings(shape, *shared) for shape in _listed(alpha, "alpha")]
    found = sweep(figures, _listed(p, "p"), _listed(exponent, "exponent"), out, progress)
    return pyarrow.Table.from_pylist(store.rows_of(found))


def sweep(
    figures: Sequence[Settings],
    sizes: Sequence[int],
    exponents: Sequence[float],
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    executor: Executor | None = None,
) -> store.Results:
    """The results of every combination. Cells run here one after another, or all at once on `executor`."""
    cells = list(
        dict.fromkeys(Cell(settings, p, k) for p in sizes for settings in figures for k in exponents)
    )
    folder = None if out is None else Path(out)
    with ExitStack() as stack:
        stack.callback(setting_of.cache_clear)
        saved = store.Results()
        if folder is not None and folder.exists():
            stack.enter_context(store.claimed(folder))
            saved = store.finished(folder, figures)
        missing = [cell for cell in cells if cell not in saved]
        if executor is None:
            _check(missing)
        else:
            executor.submit(_check, missing).result()
        if folder is not None and not folder.exists():
            stack.enter_context(store.claimed(folder))

        with _progress_bar(missing, progress) as bar, closing(_run(missing, executor, bar.update)) as ended:
            bar.set_description_str(f"{len(cells) - len(missing)}/{len(cells)} cells")
            for done, (cell, results) in enumerate(ended, len(cells) - len(missing) + 1):
                saved[cell] = results
                saved = _in_order(saved, figures)
                if folder is not None:
                    store.save(saved, folder)
                bar.set_description_str(f"{done}/{len(cells)} cells", refresh=False)
        if folder is not None:
            _draw(saved, folder)
    return _in_order({cell: saved[cell] for cell in cells}, figures)


def redraw(folder: Path) -> store.Results:
    """Draws the figures again from the folder's risks.csv."""
    saved = store.load(folder)
    _draw(saved, folder)
    return saved


def _draw(results: store.Results, folder: Path) -> None:
    # Matplotlib is slow to import, and a sweep without a folder does not need it.
    from etafast.experiments.figures import draw_all

    draw_all(results, folder)


def _check(cells: Sequence[Cell]) -> None:
    """Refuses cells that the machine which is to run them has no solver or no memory for."""
    for cell in cells:
        checked_method(cell.settings.solver)
        check_fits(cell)


def _run(
    cells: Sequence[Cell], executor: Executor | None, advance: Callable[[int], object]
) -> Generator[tuple[Cell, list[Result]], None, None]:
    if executor is None:
        for cell in cells:
            yield cell, _run_here(cell, advance)
        return
    futures = {executor.submit(run_cell, cell): cell for cell in sorted(cells, key=_work, reverse=True)}
    try:
        for future in as_completed(futures):
            advance(_work(futures[future]))
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def _run_here(cell: Cell, advance: Callable[[int], object]) -> list[Result]:
    left = work = _work(cell)

    def report(share: float) -> None:
        nonlocal left
        step = int(_REPORTED_SHARE * share * work)
        left -= step
        advance(step)

    results = run_cell(cell, report)
    advance(left)
    return results


def _work(cell: Cell) -> int:
    return int(1e6 * relative_time(cell))


def _progress_bar(cells: Sequence[Cell], shown: bool) -> Any:
    return tqdm(
        total=sum(map(_work, cells)),
        disable=not (shown and cells),
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} remaining",
        mininterval=0.2 if shown and sys.stderr.isatty() else 2,
        miniters=1,
        smoothing=0,
    )


def _in_order(results: store.Results, figures: Sequence[Settings]) -> store.Results:
    """By figure, p and exponent. Figures that only an earlier run asked for come first."""
    ranked = [*(cell.settings for cell in results if cell.settings not in figures), *figures]
    order = sorted(results, key=lambda cell: (ranked.index(cell.settings), cell.p, cell.exponent))
    return {cell: results[cell] for cell in order}


def _listed(values: Any, name: str) -> list[Any]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not listed:
        raise InputError(f"{name} needs at least one value")
    return listed
