"""The Gaussian state of the traffic, and its posterior given a route's pools.

A traversal's time is its usual time, multiplied by 1 + its sensitivity × the sum of the effects on it.
Each effect is an Ornstein–Uhlenbeck process: its correlation over a lag t is exp(−t / its time scale).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from etafast._arrays import Floats
from etafast.estimators.factors import inverse_factors
from etafast.estimators.solvers import make_solver
from etafast.model.live.pools import AT_SAME_HOUR, DAY, HOUR, POOL_AGES, POOL_LEVELS, Pools, Scope

_LASTING = 365 * DAY
_SOLVER_TOLERANCE = 1e-12


class Effect(NamedTuple):
    """A kind of effect, with the deviation and the time scale in seconds that learning starts from.

    A `daily` effect belongs to one time of day, as when a school term lengthens the morning's rush.
    """

    scope: Scope
    deviation: float
    time_scale: float
    daily: bool = False


EFFECTS = (
    Effect(Scope.SEGMENT, 0.12, HOUR),
    Effect(Scope.SEGMENT, 0.04, 3 * DAY),
    Effect(Scope.STRETCH, 0.18, HOUR),
    Effect(Scope.STRETCH, 0.04, 3 * DAY),
    Effect(Scope.AREA, 0.05, HOUR),
    Effect(Scope.AREA, 0.025, 3 * DAY),
    Effect(Scope.CITY, 0.05, 2 * HOUR),
    Effect(Scope.CITY, 0.02, 2 * DAY),
    Effect(Scope.STRETCH, 0.06, 10 * DAY, daily=True),
    Effect(Scope.CITY, 0.02, 10 * DAY, daily=True),
    Effect(Scope.RARE_SEGMENT, 0.25, _LASTING),
    Effect(Scope.DRIVER, 0.07, _LASTING),
)
SCOPES = np.array([effect.scope for effect in EFFECTS])
_FELT = np.array([AT_SAME_HOUR | (not effect.daily) for effect in EFFECTS], float)  # by each pool
_OF_ROADS = 1.0 * (SCOPES <= Scope.CITY)


class Posterior(NamedTuple):
    """For each route, of the share by which the effects lengthen it.

    Attributes:
        mean: The posterior mean.
        explained: The prior variance less the posterior one.
        added: The part of the posterior variance that is due to unusual traffic, which the forecast lacks.
    """

    mean: Floats
    explained: Floats
    added: Floats

    @classmethod
    def of(cls, mean: Floats, explained: Floats, e: Floats, unrest: Floats) -> "Posterior":
        """`e` holds the prior deviation of each effect, as the route feels it."""
        return cls(mean, explained, np.maximum(e**2 @ _OF_ROADS - explained, 0) * (1 - 1 / unrest))


@dataclass(frozen=True)
class StateModel:
    """The prior of the state, and how pools observe it.

    Attributes:
        deviations, time_scales: Of each of EFFECTS.
        noise: A factor on the variance of the rows' independent errors.
        biases: The mean residual in usual traffic of each level's pools, and of a trip under way. It is not
            zero, because residuals are capped and weighted.
    """

    deviations: Floats
    time_scales: Floats
    noise: float
    biases: Floats

    @cached_property
    def between_pools(self) -> Floats:
        """For each effect, the covariance of its averages over the ages of two pools."""
        (young, old), scales = POOL_AGES, self.time_scales[:, None, None]

        def twice_integrated(first: Floats, second: Floats) -> Floats:
            lags = np.abs(np.subtract.outer(first, second)) / scales
            return scales**2 * (np.expm1(-lags) + lags)

        across = twice_integrated(old, young) + twice_integrated(young, old)
        integrals = across - twice_integrated(young, young) - twice_integrated(old, old)
        felt = self.deviations[:, None] * _FELT
        return felt[:, :, None] * felt[:, None] * integrals / np.outer(old - young, old - young)

    @cached_property
    def _between_pools_by_scope(self) -> Floats:
        return np.array([self.between_pools[scope == SCOPES].sum(axis=0) for scope in Scope])

    @cached_property
    def with_departure(self) -> Floats:
        """For each effect, the covariance of its value at the departure with its average in each pool."""
        (young, old), scales = POOL_AGES, self.time_scales[:, None]
        return (
            self.deviations[:, None] ** 2
            * _FELT
            * np.exp(-young / scales)
            * _mean_fade((old - young) / scales)
        )

    def persistence(self, durations: Floats) -> Floats:
        """The share of each effect at the departure that a route of each duration feels, on average."""
        return _mean_fade(np.maximum(durations, 1e-3)[:, None] / self.time_scales)

    def observations(self, pools: Pools) -> Floats:
        """The pools' means, less their biases."""
        return np.where(pools.noise > 0, pools.means - self.biases[POOL_LEVELS], 0)

    def covariances(self, pools: Pools) -> tuple[Floats, Floats]:
        """The covariance of each route's pools, and that of each effect on the route with each pool."""
        overlaps = pools.overlaps
        by_scope = self._between_pools_by_scope.astype(overlaps.dtype, copy=False)
        among = np.einsum("nsij,sij->nij", overlaps[:, :, :-1, :-1], by_scope).astype(float, copy=False)
        # An empty pool is independent of all else, so any variance will do for it.
        np.einsum("nii->ni", among)[:] += np.where(pools.noise > 0, self.noise * pools.noise + 1e-6, 1)
        return among, overlaps[:, SCOPES, -1, :-1] * self.with_departure

    def posterior(self, pools: Pools, durations: Floats) -> Posterior:
        """The paper's Bayes estimate, with Q = UᵀΦ⁻¹U + I and x = Q⁻¹e: xᵀUᵀΦ⁻¹Z, of risk eᵀx.

        θ holds each effect's mean along the route at the departure, in units of its prior deviation, and
        the route feels eᵀθ. The pools are Z = Uθ + errors. Their covariance Φ holds all that θ does not
        explain: each row's noise, what one driver's rows share, and effects that lay elsewhere or have
        faded since. The routes are solved together, as the blocks of one sparse Q.
        """
        if len(durations) == 1:  # Setting up a sparse solver would double the cost of one route.
            return self.posterior_by_covariance(pools, durations)[0]
        among, with_route = self.covariances(pools)
        priors = self._priors(pools)
        ut = with_route / np.maximum(priors, 1e-100)[:, :, None]
        whiten = inverse_factors(among - ut.transpose(0, 2, 1) @ ut)
        u, z = whiten @ ut.transpose(0, 2, 1), whiten @ self.observations(pools)[:, :, None]
        e = priors * self.persistence(durations)
        q = _block_diagonal(u.transpose(0, 2, 1) @ u + np.eye(len(EFFECTS)))
        x = make_solver(q, "auto", _SOLVER_TOLERANCE, quiet=True).solve(e.ravel()).reshape(e.shape)
        mean = (u @ x[:, :, None] * z).sum(axis=(1, 2))
        explained = np.maximum((e * (e - x)).sum(axis=1), 0) * pools.noise.any(axis=1)
        return Posterior.of(mean, explained, e, pools.unrest)

    def posterior_by_covariance(self, pools: Pools, durations: Floats) -> tuple[Posterior, Floats, Floats]:
        """The same as kᵀC⁻¹Z, where C = Φ + UUᵀ and k = Ue. Learning also needs C⁻¹Z and C⁻¹k."""
        among, with_route = self.covariances(pools)
        lasting = self.persistence(durations)
        sides = np.concatenate([self.observations(pools)[:, None], lasting[:, None] @ with_route], 1)
        solved = np.linalg.solve(among, sides.transpose(0, 2, 1))
        mean, explained = (sides[:, 1:] @ solved)[:, 0].T
        posterior = Posterior.of(mean, explained, self._priors(pools) * lasting, pools.unrest)
        return posterior, solved[:, :, 0], solved[:, :, 1]

    def _priors(self, pools: Pools) -> Floats:
        """The deviation of each effect's mean along each route."""
        return self.deviations * np.sqrt(pools.overlaps[:, :, -1, -1].take(SCOPES, axis=1))


def _mean_fade(spans: Floats) -> Floats:
    """The mean of exp(−t) from 0 to each span."""
    return -np.expm1(-spans) / spans


def _block_diagonal(blocks: Floats) -> sparse.csr_array:
    count, size = blocks.shape[:2]
    columns = np.arange(count * size).reshape(count, size).repeat(size, axis=0)
    starts = np.arange(0, blocks.size + 1, size)
    return sparse.csr_array((blocks.ravel(), columns.ravel(), starts), (count * size, count * size))
