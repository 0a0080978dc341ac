"""Small regressions of a ratio's mean on features, solved exactly."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from etafast._arrays import Floats
from etafast.estimators.solvers import make_solver

_MAX_STEPS = 30
_CLOSE_ENOUGH = 1e-3


def log_linear(
    features: Floats | sparse.csr_array,
    ratios: Floats,
    weights: Floats,
    spread: ArrayLike,
    cap: ArrayLike = np.inf,
) -> Floats:
    """The posterior mode of β, where E[ratio] = exp(features·β) and each β is 0 ± `spread` beforehand.

    A weight is the inverse of a ratio's relative variance. A ratio counts as at most 1 + `cap` times its
    mean. Each step solves with the same Q = XᵀWX + I/τ², so one factor serves them all.
    """
    # On a dense matrix BLAS would start threads, and round differently with their number.
    features = sparse.csr_array(features)
    ridge = np.broadcast_to(np.power(spread, -2.0), features.shape[1])
    gram = features.T @ (sparse.diags_array(weights) @ features)
    solver = make_solver(sparse.csr_array((gram + gram.T) / 2 + sparse.diags_array(ridge)), tol=1e-13)
    beta = np.zeros(features.shape[1])
    for _ in range(_MAX_STEPS):
        residuals = np.minimum(ratios * np.exp(-(features @ beta)) - 1, cap)
        step = solver.solve(features.T @ (weights * residuals) - ridge * beta)
        change = np.abs(features @ step).max(initial=0)
        beta += step / max(1, change)
        if change < _CLOSE_ENOUGH:
            break
    return beta
