"""The posterior of the segment effects, whose precision is Q = UᵀΦ⁻¹U + I/τ²."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids
from etafast._kernels import assembly
from etafast.covariance.row_table import RowTable
from etafast.estimators.base import Risk
from etafast.estimators.precision import SOLVER_SHARE, Information
from etafast.estimators.revisits import merge_revisits
from etafast.estimators.solvers import ConjugateGradients, quicker_solver
from etafast.trips import Trips, trip_sums

# One solve serves every prediction, so it can afford to be this fine.
_FINE_RESIDUAL = 1e-13


@dataclass(frozen=True)
class FitInfo:
    """How a `BayesEstimator` was fitted.

    Attributes:
        solver: "cholmod" or "cg".
        approximation: "markov" if traversals were conditioned on only the `order` before them, "truncated"
            if exact blocks lost negligible entries, or "exact".
        order: The Markov order, or None. Where a trip comes close to itself, or fails the proof at this
            order, its traversals are conditioned on more.
        exact_trips: The number of trips that took their exact block rather than the Markov form.
        error_bound: The most that the approximation can change a risk, as a share of it.
    """

    solver: str
    approximation: str
    order: int | None
    exact_trips: int
    error_bound: float


class Posterior:
    """Solves with Q. Only segments that were seen enter the solver: the others keep their prior."""

    def __init__(self, information: Information, tau2: float, method: str, budget: float) -> None:
        self.tau2 = tau2
        self.seen, offsets, columns, values = assembly.symmetric(RowTable.of(information.half), 1 / tau2)
        iterative = ConjugateGradients(RowTable(offsets, columns, values))
        # A relative residual r changes a risk by at most r² times the condition number of the scaled Q.
        # It changes the risk's two parts by about r.
        condition = iterative.condition_bound(floor=1 / tau2)
        iterative.tol = min(budget / 2, float(np.sqrt(SOLVER_SHARE * budget / condition)))
        self.solver = quicker_solver(iterative, method)
        order, error = information.order, information.error
        name = "markov" if order is not None else "truncated" if error > 0 else "exact"
        if self.solver is iterative and iterative.tol > 0:
            error += condition * iterative.tol**2
        self.info = FitInfo(self.solver.name, name, order, information.exact_trips, error / (1 - error))

    def solve(self, rhs: Floats) -> Floats:
        """Q⁻¹·rhs, for a vector over all segments."""
        solution = self.tau2 * rhs
        solution[self.seen] = self.solver.solve(rhs[self.seen], _FINE_RESIDUAL)
        return solution

    def risk(self, routes: Trips) -> Risk:
        """With x = Q⁻¹e_y: risk = e_yᵀx and bias² = ‖x‖²/τ². `routes` comes from `own_copy`."""
        merged = merge_revisits(routes)
        places = _places(self.seen, merged.trips.segments)
        known = places >= 0
        unseen = self.tau2 * trip_sums(merged.trips, np.where(known, 0, merged.visits**2))
        offsets = np.concatenate([[0], np.cumsum(known)])[merged.trips.offsets]
        e = sparse.csr_array((merged.visits[known], places[known], offsets), (len(routes), len(self.seen)))
        total, bias2 = unseen + self.solver.quadratic_forms(e, self.tau2**-0.5).T
        bias2 = np.minimum(bias2, total)
        return Risk(total - bias2, bias2)


def _places(ordered: Ids, values: Ids) -> Ids:
    """Each value's place in a sorted array, or -1."""
    places = np.searchsorted(ordered, values)
    return np.where(np.append(ordered, -1)[places] == values, places, -1)
