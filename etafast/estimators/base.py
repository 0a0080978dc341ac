"""What all estimators share: the prior, the risk, and the checks on what a user passes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from etafast._arrays import Floats, real_number
from etafast.covariance.base import Covariance, checked_covariance, own_copy
from etafast.errors import InputError, NotFittedError
from etafast.trips import Trips

Routes = Trips | Iterable[ArrayLike]
State = TypeVar("State")


@dataclass(frozen=True)
class Prior:
    """What is believed of each segment's effect θ_s before any trip is seen.

    Args:
        mean: μ, in the unit of the travel times.
        variance: τ², in the square of that unit. It must be above 0.

    >>> Prior(mean=30, variance=25)
    Prior(mean=30.0, variance=25.0)
    """

    mean: float = 1.0
    variance: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", real_number(self.mean, "the prior's mean"))
        object.__setattr__(
            self, "variance", real_number(self.variance, "the prior's variance", 0, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Risk:
    """Each route's expected squared error given the historical routes, in the square of the unit of time.

    Args:
        variance: The part that comes from the errors of the historical trips.
        bias2: The squared bias, which comes from shrinking towards the prior and from other roads.

    >>> Risk(np.array([0.25]), np.array([0.5])).total
    array([0.75])
    """

    variance: Floats
    bias2: Floats

    @property
    def total(self) -> Floats:
        """The variance plus the squared bias."""
        return self.variance + self.bias2

    def __repr__(self) -> str:
        return f"Risk(total={self.total!r}, variance={self.variance!r}, bias2={self.bias2!r})"


@contextmanager
def refusing_overflow() -> Iterator[None]:
    """Turns an overflow in NumPy into an error, where it would give a warning and an infinite result."""
    try:
        with np.errstate(over="raise"):
            yield
    except (FloatingPointError, OverflowError):
        raise InputError("the variances, means or times are too large for floating point") from None


def checked_prior(prior: object) -> Prior:
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a Prior, not {type(prior).__name__}")
    return prior


def checked_history(trips: object, cov: Covariance) -> Trips:
    if not isinstance(trips, Trips):
        hint = "use its .trips" if hasattr(trips, "trips") else "see Trips.from_routes"
        raise InputError(f"the history must be a Trips, not {type(trips).__name__}; {hint}")
    return own_copy(trips, cov)


def checked_routes(routes: Routes, cov: Covariance) -> Trips:
    return own_copy(routes if isinstance(routes, Trips) else Trips.from_routes(routes), cov)


class Estimator(ABC, Generic[State]):
    """An estimate of Θ_y that is linear in the historical times."""

    def __init__(self, prior: Prior, cov: Covariance) -> None:
        self.prior = checked_prior(prior)
        self.cov = checked_covariance(cov)
        self._fitted: tuple[State, bool] | None = None

    @refusing_overflow()
    def fit(self, trips: Trips) -> Self:
        """Takes in the history, and keeps a copy of it.

        Args:
            trips: The historical trips. Their times are needed only to predict.

        Returns:
            The estimator itself.

        >>> import etafast as ef
        >>> est = ef.SegmentEstimator(ef.Prior(1.0, 0.5), ef.MatrixCovariance(np.eye(2)))
        >>> est.fit(ef.Trips.from_routes([[0, 1], [0]])) is est
        True
        """
        trips = checked_history(trips, self.cov)
        if len(trips.segments) == 0:
            trips = Trips(trips.offsets, trips.segments, [], trips.n_segments)
        self._fitted = self._fit(trips), trips.times is not None
        return self

    @refusing_overflow()
    def predict(self, routes: Routes) -> Floats:
        """Estimates the total time of routes.

        Args:
            routes: A `Trips`, or lists of segment ids.

        Returns:
            An estimate for each route, in the unit of the history's times.

        >>> import etafast as ef
        >>> est = ef.SegmentEstimator(ef.Prior(1.0, 0.5), ef.MatrixCovariance(np.eye(2)))
        >>> est = est.fit(ef.Trips.from_routes([[0], [0]], times=[3.0, 5.0]))
        >>> est.predict([[0], [0, 1]])
        array([2.5, 3.5])
        """
        state = self._state("predict")
        if self._fitted and not self._fitted[1]:
            raise InputError("predict needs travel times, but the trips given to fit have no times")
        return self._predict(state, checked_routes(routes, self.cov))

    @refusing_overflow()
    def risk(self, routes: Routes) -> Risk:
        """Works out the expected squared error of `predict`. It needs no times.

        Args:
            routes: A `Trips`, or lists of segment ids.

        Returns:
            Each route's risk, with its variance and its squared bias.

        >>> import etafast as ef
        >>> est = ef.SegmentEstimator(ef.Prior(1.0, 0.5), ef.MatrixCovariance(np.eye(2)))
        >>> est = est.fit(ef.Trips.from_routes([[0], [0]], times=[3.0, 5.0]))
        >>> est.risk([[0], [1]]).total
        array([0.25, 0.5 ])
        """
        return self._risk(self._state("risk"), checked_routes(routes, self.cov))

    @refusing_overflow()
    def weights(self, route: ArrayLike) -> tuple[Floats, float]:
        """Shows how one route's estimate depends on the history.

        Args:
            route: Segment ids.

        Returns:
            A weight for each historical traversal, and an intercept. The estimate is
            `weights @ trips.times + intercept`.

        >>> import etafast as ef
        >>> est = ef.SegmentEstimator(ef.Prior(1.0, 0.5), ef.MatrixCovariance(np.eye(2)))
        >>> est = est.fit(ef.Trips.from_routes([[0], [0]], times=[3.0, 5.0]))
        >>> est.weights([0])
        (array([0.25, 0.25]), 0.5)
        """
        return self._weights(self._state("weights"), checked_routes([route], self.cov))

    def _state(self, asked: str) -> State:
        if self._fitted is None:
            raise NotFittedError(f"this {type(self).__name__} is not fitted: call fit(trips) before {asked}")
        return self._fitted[0]

    def _with_intercept(self, weights: Floats, route: Trips) -> tuple[Floats, float]:
        """The intercept for which times at the prior mean give the estimate |y|μ."""
        return weights, float(self.prior.mean * (len(route.segments) - np.sum(weights)))

    @abstractmethod
    def _fit(self, trips: Trips) -> State: ...

    @abstractmethod
    def _predict(self, state: State, routes: Trips) -> Floats: ...

    @abstractmethod
    def _risk(self, state: State, routes: Trips) -> Risk: ...

    @abstractmethod
    def _weights(self, state: State, route: Trips) -> tuple[Floats, float]: ...
