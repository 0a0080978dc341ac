"""Travel times from historical trips. The names in `__all__` are the public interface."""

from etafast.counts import TripIndex, pair_counts, segment_counts
from etafast.errors import EtafastWarning, InputError, NotFittedError
from etafast.network import Network, grid
from etafast.table import TripTable
from etafast.trips import Trips

__version__ = "0.1.0"

__all__ = [
    "EtafastWarning",
    "InputError",
    "Network",
    "NotFittedError",
    "TripIndex",
    "TripTable",
    "Trips",
    "grid",
    "pair_counts",
    "segment_counts",
]
