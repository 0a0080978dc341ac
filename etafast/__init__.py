"""Travel times from historical trips. The names in `__all__` are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

from etafast.counts import TripIndex, pair_counts, segment_counts
from etafast.covariance.diffusion import DiffusionCovariance
from etafast.covariance.matrix import MatrixCovariance
from etafast.covariance.sums import covariance_sums
from etafast.errors import EtafastWarning, InputError, NotFittedError
from etafast.experiments.sampler import sample_trips
from etafast.network import Network, grid
from etafast.table import TripTable
from etafast.trips import Trips

if TYPE_CHECKING:
    from etafast.io import read_trips

__version__ = "0.1.0"

__all__ = [
    "DiffusionCovariance",
    "EtafastWarning",
    "InputError",
    "MatrixCovariance",
    "Network",
    "NotFittedError",
    "TripIndex",
    "TripTable",
    "Trips",
    "covariance_sums",
    "grid",
    "pair_counts",
    "read_trips",
    "sample_trips",
    "segment_counts",
]

# These names need PyArrow or more, so their modules load on first use.
_LAZY = {
    "read_trips": "etafast.io",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'etafast' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
