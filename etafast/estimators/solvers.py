"""Solvers for a sparse positive definite Q: CHOLMOD and conjugate gradients."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from etafast._arrays import Floats
from etafast._kernels import cg, relax
from etafast._runtime import flushed_subnormals, serial_openmp, thread_count, vector_level
from etafast.covariance.row_table import RowTable
from etafast.errors import EtafastWarning, InputError

METHODS = ("auto", "cholmod", "cg")
INSTALL_CHOLMOD = (
    "install SuiteSparse and OpenBLAS (on Debian: apt-get install libsuitesparse-dev libopenblas-dev), "
    "then: pip install 'scikit-sparse>=0.4.16,<0.5'. With conda: conda install -c conda-forge scikit-sparse"
)

# Where conjugate gradients need more steps than this, a factor is the quicker.
_QUICK_STEPS = 40
_FINEST_RESIDUAL = 1e-14
# Where no row's other entries add up to more than this share of its diagonal, they never do.
_QUICK_DOMINANCE = 0.7
# Local steps are given up after the work of this many products with Q.
_LOCAL_PRODUCTS = 4
# Whole solutions are kept for about this many entries at a time.
_BATCH_ENTRIES = 2**24


class Solver(Protocol):
    name: str

    def solve(self, rhs: Floats, tol: float | None = None) -> Floats:
        """Q⁻¹·rhs, for a vector or a matrix's columns. `tol` may ask for a finer residual than usual."""

    def quadratic_forms(self, rows: sparse.csr_array, unit: float) -> Floats:
        """For each row e, with x = Q⁻¹e: eᵀx and ‖unit·x‖². No row has a column twice."""


@cache
def cholmod_module() -> ModuleType | None:
    try:
        # CHOLMOD's BLAS starts its threads as it loads, and they inherit this mode.
        with flushed_subnormals():
            from sksparse import cholmod
    except (ImportError, ValueError):  # the latter from a build for another NumPy
        return None
    return cholmod if hasattr(cholmod, "cho_factor") or hasattr(cholmod, "Factor") else None


@cache
def _say_once_that_cholmod_is_missing() -> None:
    warnings.warn(
        f"No usable scikit-sparse was found, so conjugate gradients are used. For CHOLMOD, {INSTALL_CHOLMOD}",
        EtafastWarning,
        stacklevel=2,
    )


def checked_method(method: object) -> str:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"solver must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "cholmod" and cholmod_module() is None:
        raise InputError(f"`solver='cholmod'` needs scikit-sparse: {INSTALL_CHOLMOD}")
    return method


def make_solver(
    matrix: sparse.csr_array, method: str = "auto", tol: float = 1e-10, *, quiet: bool = False
) -> Solver:
    """A solver for a symmetric matrix with both triangles stored.

    `tol` is the relative residual of `cg`. With `quiet`, "auto" does not mention a missing CHOLMOD.
    """
    return quicker_solver(ConjugateGradients(RowTable.of(matrix), tol), method, quiet=quiet)


def quicker_solver(iterative: "ConjugateGradients", method: str, *, quiet: bool = False) -> Solver:
    """The solver that `method` asks for: this one, or CHOLMOD on the same matrix."""
    if checked_method(method) == "auto" and cholmod_module() is None:
        if not quiet:
            _say_once_that_cholmod_is_missing()
        return iterative
    quick = method == "cg" or (method == "auto" and iterative.is_quick())
    return iterative if quick else Cholmod(iterative.matrix.to_csr())


def _forms_by_solving(solver: Solver, rows: sparse.csr_array, unit: float) -> Floats:
    """`quadratic_forms` from whole solutions, as many at a time as fit in a batch."""
    forms = np.zeros((rows.shape[0], 2))
    step = 8 * max(1, min(32, _BATCH_ENTRIES // (8 * rows.shape[1] + 1)))
    for first in range(0, len(forms), step):
        e = rows[first : first + step].toarray().T
        x = solver.solve(e)
        forms[first : first + step, 0] = np.einsum("ij,ij->j", e, x)
        x *= unit  # before it is squared, which could overflow or underflow
        forms[first : first + step, 1] = np.einsum("ij,ij->j", x, x)
    return forms


class Cholmod:
    """One supernodal Cholesky factor, which serves every query."""

    name = "cholmod"

    def __init__(self, matrix: sparse.csr_array) -> None:
        # Read as CSC, a CSR matrix's upper triangle is the lower one, which is all that CHOLMOD reads.
        upper = sparse.triu(matrix, format="csr")
        upper.sum_duplicates()
        self._lower = sparse.csc_matrix((upper.data, upper.indices, upper.indptr), upper.shape, dtype=float)
        # Version 0.5 takes a diagonal of uneven sizes for a singular matrix. Powers of two change no digit.
        self._scale = np.ldexp(1.0, -(np.frexp(matrix.diagonal())[1] // 2))
        scaled = self._lower.copy()
        scaled.data *= self._scale[scaled.indices] * np.repeat(self._scale, np.diff(scaled.indptr))
        # 64-bit indices, because a factor may outgrow 32 bits where Q does not.
        scaled.indices, scaled.indptr = scaled.indices.astype(np.int64), scaled.indptr.astype(np.int64)
        self._lock = threading.Lock()
        # Only the supernodal mode notices a matrix that is not positive definite.
        with _calling_cholmod() as cholmod:
            if not len(self._scale):
                self._solve = np.copy
            elif hasattr(cholmod, "cho_factor"):  # scikit-sparse 0.5
                array = sparse.csc_array(scaled)
                array.indices, array.indptr = scaled.indices, scaled.indptr
                self._solve = cholmod.cho_factor(
                    array, lower=True, order="default", supernodal_mode="supernodal"
                ).solve
            else:
                self._solve = cholmod.cholesky(scaled, mode="supernodal", use_long=True).solve_A

    def solve(self, rhs: Floats, tol: float | None = None) -> Floats:
        if not rhs.size:
            return np.zeros(rhs.shape)
        with self._lock, _calling_cholmod():
            return (
                self._solve(np.asfortranarray((rhs.T * self._scale).T)).reshape(rhs.shape).T * self._scale
            ).T

    def quadratic_forms(self, rows: sparse.csr_array, unit: float) -> Floats:
        return _forms_by_solving(self, rows, unit)

    def __reduce__(self) -> tuple[Any, ...]:
        # A factor cannot be pickled. It is made again, by whichever solver the receiver has.
        return _revive, (self._lower,)


@contextmanager
def _calling_cholmod() -> Iterator[Any]:
    """Gives CHOLMOD's module, and turns its errors into ours."""
    cholmod: Any = cholmod_module()
    too_large = getattr(cholmod, "CholmodOverflowError", None) or cholmod.CholmodTooLargeError
    try:
        # CHOLMOD asks OpenMP for four threads whatever the cores, and BLAS is busy on them already.
        # Across a large network the factor's entries decay until they underflow.
        with serial_openmp(), flushed_subnormals():
            yield cholmod
    except cholmod.CholmodNotPositiveDefiniteError:
        raise InputError("Q is not positive definite: the covariance is too close to singular") from None
    except (cholmod.CholmodOutOfMemoryError, too_large):
        raise MemoryError("CHOLMOD's factor does not fit in memory; use `solver='cg'`") from None


def _revive(lower: sparse.csc_matrix) -> Solver:
    matrix = sparse.csr_array(lower + sparse.tril(lower, -1).T)
    return make_solver(matrix, "cholmod" if cholmod_module() else "auto", _FINEST_RESIDUAL)


class ConjugateGradients:
    """Conjugate gradients on Q scaled to a unit diagonal, several right-hand sides at a time.

    Where Q is nearly diagonal, a sparse right-hand side is first given Gauss–Seidel steps around its own
    entries, which usually reach the residual `tol` on their own.
    """

    name = "cg"

    def __init__(self, matrix: RowTable, tol: float = 0.0) -> None:
        self.matrix, self.tol = matrix, tol
        self._diagonal, others = relax.row_sizes(matrix, thread_count())
        if not (np.isfinite(self._diagonal).all() and np.isfinite(others).all()):
            raise InputError("Q has overflowed: the variances differ too much in size for floating point")
        if (self._diagonal <= 0).any():
            raise InputError(f"Q is not positive definite: see its row {np.argmax(self._diagonal <= 0)}")
        self._scale = 1 / np.sqrt(self._diagonal)
        shares = others / self._diagonal
        self._dominance = float(shares.max(initial=0))
        self._is_local = bool(shares.sum() < _QUICK_DOMINANCE * len(shares))

    def condition_bound(self, floor: float) -> float:
        """Of the scaled Q, by Gershgorin's discs, given that no eigenvalue of Q is below `floor`."""
        least = max(1 - self._dominance, floor / float(self._diagonal.max(initial=floor)))
        return (1 + self._dominance) / least if least > 0 else np.inf

    def is_quick(self) -> bool:
        """Whether it is sure to converge in few steps, or does so on a trial with random signs."""
        if self._dominance <= _QUICK_DOMINANCE:
            return True
        trial = np.random.default_rng(0).choice([-1.0, 1.0], len(self._scale)) / self._scale
        return self._iterate(trial, self.tol, _QUICK_STEPS) is not None

    def solve(self, rhs: Floats, tol: float | None = None) -> Floats:
        max_steps = 1000 + 10 * len(self._scale)
        solution = self._iterate(rhs, self.tol if tol is None else min(tol, self.tol), max_steps)
        if solution is None:
            raise InputError(
                f"conjugate gradients did not converge in {max_steps} steps: Q is close to singular. "
                "Use `solver='cholmod'`"
            )
        return solution.T.reshape(rhs.shape)

    def quadratic_forms(self, rows: sparse.csr_array, unit: float) -> Floats:
        if not self._is_local:
            return _forms_by_solving(self, rows, unit)
        tol, work = max(self.tol, _FINEST_RESIDUAL), _LOCAL_PRODUCTS * len(self.matrix.values)
        forms = relax.quadratic_forms(
            self.matrix, self._scale, RowTable.of(rows), tol, unit, work, thread_count()
        )
        if (left := np.flatnonzero(np.isnan(forms[:, 0]))).size:
            forms[left] = _forms_by_solving(self, rows[left], unit)
        return forms

    @cached_property
    def _scaled_values(self) -> Floats:
        values = self._scale[self.matrix.columns]
        values *= self.matrix.values
        values *= np.repeat(self._scale, np.diff(self.matrix.offsets))
        return values

    def _iterate(self, rhs: Floats, tol: float, max_steps: int) -> Floats | None:
        rows, threads = np.ascontiguousarray(np.atleast_2d(rhs.T), float), thread_count()
        lanes = 16 if len(rows) >= 16 * threads else 4  # so that no thread is left idle
        assert self.matrix.columns is not None
        matrix = self.matrix.offsets, self.matrix.columns, self._scaled_values, self._scale
        return cg.solve(*matrix, rows, lanes, max(tol, _FINEST_RESIDUAL), max_steps, threads, vector_level())
