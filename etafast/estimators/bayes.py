"""The Bayes-optimal estimator: the posterior mean of Θ_y, from Q = UᵀΦ⁻¹U + I/τ²."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, real_number
from etafast.covariance.base import Covariance
from etafast.estimators.base import Estimator, Prior, Risk
from etafast.estimators.history import CountedHistory
from etafast.estimators.precision import Information, TripBlocks, counted_information
from etafast.estimators.revisits import Merged, merge_revisits
from etafast.estimators.solvers import checked_method, make_solver
from etafast.trips import Trips, trip_sums

# What the approximations of Q leave of the budget.
_SOLVER_SHARE = 0.05
# A larger `tol` saves no time.
_LOOSEST = 1.0
# One solve serves every prediction, so it can afford to be this fine.
_FINE_RESIDUAL = 1e-13
# Routes are solved for together, as many as keep their solutions to about this size.
_BATCH_ENTRIES = 2**24


@dataclass(frozen=True)
class FitInfo:
    """How a `BayesEstimator` was fitted.

    Attributes:
        solver: "cholmod" or "cg".
        approximation: "markov" if traversals were conditioned on only the `order` before them, "truncated"
            if exact blocks lost negligible entries, or "exact".
        order: The Markov order, or None.
        exact_trips: The number of trips that took their exact block rather than the Markov form.
        error_bound: The most that the approximation can change a risk, as a share of it.
    """

    solver: str
    approximation: str
    order: int | None
    exact_trips: int
    error_bound: float


class _Posterior:
    """Solves with Q. Only segments that were seen enter the solver: the others keep their prior."""

    def __init__(self, information: Information, tau2: float, method: str, budget: float) -> None:
        half = information.half
        self.tau2, self.seen = tau2, np.flatnonzero(np.diff(half.indptr))
        if len(self.seen) < half.shape[0]:
            half = half[self.seen][:, self.seen]
        half = half + sparse.eye_array(len(self.seen), format="csr") / (2 * tau2)
        q = half + half.T
        # A relative residual r changes a risk by at most r² times the condition number of the scaled Q,
        # which Q ≥ I/τ² and the length of its rows bound. It changes the risk's two parts by about r.
        condition = tau2 * float(q.data.max(initial=1 / tau2)) * int(np.diff(q.indptr).max(initial=1))
        residual = min(budget / 2, float(np.sqrt(_SOLVER_SHARE * budget / condition)))
        self.solver = make_solver(q, method, residual)
        order, error = information.order, information.error
        name = "markov" if order is not None else "truncated" if error > 0 else "exact"
        error += float(condition * residual**2) if self.solver.name == "cg" else 0.0
        self.info = FitInfo(self.solver.name, name, order, information.exact_trips, error / (1 - error))

    def solve(self, rhs: Floats) -> Floats:
        solution = self.tau2 * rhs
        solution[self.seen] = self.solver.solve(rhs[self.seen], _FINE_RESIDUAL)
        return solution

    def risk(self, routes: Merged) -> Risk:
        """With x = Q⁻¹e_y: risk = e_yᵀx and bias² = ‖x‖²/τ²."""
        trips, batch = routes.trips, 8 * max(1, min(32, _BATCH_ENTRIES // (8 * len(self.seen) + 1)))
        rows = _places(self.seen, trips.segments)
        route_of = np.repeat(np.arange(len(trips)), np.diff(trips.offsets))
        bias2 = self.tau2 * trip_sums(trips, np.where(rows < 0, routes.visits**2, 0))
        total = bias2.copy()
        for first in range(0, len(trips), batch):
            last = min(first + batch, len(trips))
            places = np.arange(trips.offsets[first], trips.offsets[last])
            places = places[rows[places] >= 0]
            entries = rows[places], route_of[places] - first
            e = np.zeros((len(self.seen), last - first), order="F")
            e[entries] = routes.visits[places]
            x = self.solver.solve(e)
            total[first:last] += np.bincount(entries[1], e[entries] * x[entries], last - first)
            x /= np.sqrt(self.tau2)  # before it is squared, which could overflow or underflow
            bias2[first:last] += np.einsum("ij,ij->j", x, x)
        bias2 = np.minimum(bias2, total)
        return Risk(total - bias2, bias2)


@dataclass(frozen=True)
class _Fitted:
    posterior: _Posterior
    merged: Merged
    blocks: TripBlocks
    means: Floats | None = None  # of each θ_s, given the times


class BayesEstimator(Estimator[_Fitted]):
    """The estimator of least risk when effects and errors are Gaussian.

    Args:
        prior: The law of the segment effects.
        cov: The covariance Σ of a trip's errors.
        solver: "cholmod", "cg" for conjugate gradients, or "auto" for whichever should be quicker.
        tol: The relative error allowed in a risk. 0 asks for the exact Q. After `fit`, `fit_info` tells
            what was approximated.

    >>> import etafast as ef
    >>> est = BayesEstimator(ef.Prior(1.0, 0.5), ef.MatrixCovariance(np.eye(2)))
    >>> est.fit(ef.Trips.from_routes([[0], [0]], times=[[3.0], [5.0]])).predict([[0, 1]]).round(6)
    array([3.5])
    """

    def __init__(self, prior: Prior, cov: Covariance, solver: str = "auto", tol: float = 1e-6) -> None:
        super().__init__(prior, cov)
        self.solver = checked_method(solver)
        self.tol = real_number(tol, "tol", 0)

    @property
    def fit_info(self) -> FitInfo:
        """The solver and approximation used, and the bound on the error."""
        return self._state("fit_info").posterior.info

    def _fit(self, trips: Trips) -> _Fitted:
        merged, mu = merge_revisits(trips), self.prior.mean
        blocks, times = TripBlocks(merged.trips, self.cov, _budget(self.tol)), merged.trips.times
        information, weighted = blocks.information(None if times is None else times - mu)
        posterior = _Posterior(information, self.prior.variance, self.solver, blocks.budget)
        if weighted is None:
            return _Fitted(posterior, merged, blocks)
        # μ + Q⁻¹UᵀΦ⁻¹(Z − μ) is the paper's Q⁻¹(UᵀΦ⁻¹Z + μ/τ²), with no error in Q multiplying μ.
        evidence = np.bincount(merged.trips.segments, weighted, trips.n_segments).astype(float)
        return _Fitted(posterior, merged, blocks, mu + posterior.solve(evidence))

    def _risk(self, state: _Fitted, routes: Trips) -> Risk:
        return state.posterior.risk(merge_revisits(routes))

    def _predict(self, state: _Fitted, routes: Trips) -> Floats:
        assert state.means is not None
        return trip_sums(routes, state.means[routes.segments])

    def _weights(self, state: _Fitted, route: Trips) -> tuple[Floats, float]:
        """Φ⁻¹Ux, with x = Q⁻¹e_y."""
        merged, blocks = state.merged, state.blocks
        x = state.posterior.solve(np.bincount(route.segments, minlength=route.n_segments).astype(float))
        return self._with_intercept(merged.spread(blocks.apply(x[merged.trips.segments])), route)


def counted_bayes_risk(
    history: CountedHistory, routes: Trips, prior: Prior, cov: Covariance, solver: str, tol: float
) -> tuple[Risk, FitInfo]:
    """The risk of `BayesEstimator` from counts alone. `routes` comes from `own_copy`."""
    posterior = _Posterior(
        counted_information(history, cov, _budget(tol)), prior.variance, solver, _budget(tol)
    )
    return posterior.risk(merge_revisits(routes)), posterior.info


def _budget(tol: float) -> float:
    """The ε for which ε/(1−ε) = tol."""
    return min(tol, _LOOSEST) / (1 + min(tol, _LOOSEST))


def _places(ordered: Ids, values: Ids) -> Ids:
    """Each value's place in a sorted array, or -1."""
    places = np.searchsorted(ordered, values)
    return np.where(np.append(ordered, -1)[places] == values, places, -1)
