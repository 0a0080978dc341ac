"""The Bayes-optimal estimator: the posterior mean of Θ_y, from Q = UᵀΦ⁻¹U + I/τ²."""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats, real_number
from etafast.covariance.base import Covariance
from etafast.estimators.base import Estimator, Prior, Risk
from etafast.estimators.posterior import FitInfo, Posterior
from etafast.estimators.precision import TripBlocks, budget_for
from etafast.estimators.revisits import Merged, merge_revisits
from etafast.estimators.solvers import checked_method
from etafast.trips import Trips, trip_sums


@dataclass(frozen=True)
class _Fitted:
    posterior: Posterior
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
        blocks, times = TripBlocks(merged.trips, self.cov, budget_for(self.tol)), merged.trips.times
        information, weighted = blocks.information(None if times is None else times - mu)
        posterior = Posterior(information, self.prior.variance, self.solver, blocks.budget)
        if weighted is None:
            return _Fitted(posterior, merged, blocks)
        # μ + Q⁻¹UᵀΦ⁻¹(Z − μ) is the paper's Q⁻¹(UᵀΦ⁻¹Z + μ/τ²), with no error in Q multiplying μ.
        evidence = np.bincount(merged.trips.segments, weighted, trips.n_segments).astype(float)
        return _Fitted(posterior, merged, blocks, mu + posterior.solve(evidence))

    def _risk(self, state: _Fitted, routes: Trips) -> Risk:
        return state.posterior.risk(routes)

    def _predict(self, state: _Fitted, routes: Trips) -> Floats:
        assert state.means is not None
        return trip_sums(routes, state.means[routes.segments])

    def _weights(self, state: _Fitted, route: Trips) -> tuple[Floats, float]:
        """Φ⁻¹Ux, with x = Q⁻¹e_y."""
        merged, blocks = state.merged, state.blocks
        x = state.posterior.solve(np.bincount(route.segments, minlength=route.n_segments).astype(float))
        return self._with_intercept(merged.spread(blocks.apply(x[merged.trips.segments])), route)
