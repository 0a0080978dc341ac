"""Travel times from historical trips. The names in `__all__` are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

from etafast.counting import PreparedTrips, TripIndex, pair_counts, segment_counts
from etafast.errors import ClusterError, EtafastWarning, InputError, NotFittedError
from etafast.network import Network, grid
from etafast.sampling import sample_trips
from etafast.table import TripTable
from etafast.trips import Trips

if TYPE_CHECKING:
    from etafast.covariance.diffusion import DiffusionCovariance
    from etafast.covariance.matrix import MatrixCovariance
    from etafast.covariance.sums import covariance_sums
    from etafast.estimators.base import Prior, Risk
    from etafast.estimators.bayes import BayesEstimator
    from etafast.estimators.bound import lower_bound
    from etafast.estimators.neighborhoods import NearbyEnds, SameRoute
    from etafast.estimators.route import RouteEstimator
    from etafast.estimators.rules import Ridge, Threshold
    from etafast.estimators.segment import SegmentEstimator, SuperSegmentEstimator
    from etafast.experiments.sweep import run_experiment
    from etafast.io import read_trips
    from etafast.live_model import LiveModel
    from etafast.maps.matching.pipeline import match
    from etafast.table_counts import count
    from etafast.travel_time_model import TravelTimeModel, load

__version__ = "0.1.0"

__all__ = [
    "BayesEstimator",
    "ClusterError",
    "DiffusionCovariance",
    "EtafastWarning",
    "InputError",
    "LiveModel",
    "MatrixCovariance",
    "NearbyEnds",
    "Network",
    "NotFittedError",
    "PreparedTrips",
    "Prior",
    "Ridge",
    "Risk",
    "RouteEstimator",
    "SameRoute",
    "SegmentEstimator",
    "SuperSegmentEstimator",
    "Threshold",
    "TravelTimeModel",
    "TripIndex",
    "TripTable",
    "Trips",
    "count",
    "covariance_sums",
    "grid",
    "load",
    "lower_bound",
    "match",
    "pair_counts",
    "read_trips",
    "run_experiment",
    "sample_trips",
    "segment_counts",
]

# Counting needs none of these, so their modules load on first use. So does SciPy.
_LAZY = {
    "DiffusionCovariance": "etafast.covariance.diffusion",
    "MatrixCovariance": "etafast.covariance.matrix",
    "covariance_sums": "etafast.covariance.sums",
    "Prior": "etafast.estimators.base",
    "Risk": "etafast.estimators.base",
    "BayesEstimator": "etafast.estimators.bayes",
    "lower_bound": "etafast.estimators.bound",
    "NearbyEnds": "etafast.estimators.neighborhoods",
    "SameRoute": "etafast.estimators.neighborhoods",
    "RouteEstimator": "etafast.estimators.route",
    "Ridge": "etafast.estimators.rules",
    "Threshold": "etafast.estimators.rules",
    "SegmentEstimator": "etafast.estimators.segment",
    "SuperSegmentEstimator": "etafast.estimators.segment",
    "run_experiment": "etafast.experiments.sweep",
    "count": "etafast.table_counts",
    "read_trips": "etafast.io",
    "match": "etafast.maps.matching.pipeline",
    "TravelTimeModel": "etafast.travel_time_model",
    "LiveModel": "etafast.live_model",
    "load": "etafast.travel_time_model",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'etafast' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
