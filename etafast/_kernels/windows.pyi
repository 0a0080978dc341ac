import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids, Ints
from etafast.covariance.row_table import RowTable
from etafast.trips import Trips

LARGEST_ORDER: int

class CorrelationPattern:
    numbers: NDArray[np.int32]
    left_out: float
    def __init__(self, table: RowTable, scale: Floats, used: Ids, threshold: float, threads: int) -> None: ...
    def furthest_lags(self, trips: Trips) -> Ints: ...

class WindowMap:
    def __init__(self, trips: Trips) -> None: ...
    def find(
        self,
        members: Ints,
        order: int,
        near: int,
        pattern: CorrelationPattern | None,
        longest: int,
        most_entries: int,
        threads: int,
        vector: int,
    ) -> tuple[Ints, Ints, Ints, Ids, Ints, Ints]: ...
    def errors(
        self, members: Ints, profiles: NDArray[np.float32], left_out: float, threads: int, vector: int
    ) -> Floats: ...
    def first_windows(self, members: Ints) -> Ids: ...
    def remove(self, members: Ints, counts: Ints, starts: Ints) -> None: ...
    def apply(
        self, members: Ints, starts: Ints, factors: Floats, values: Floats, out: Floats, threads: int
    ) -> None: ...

def markov_error(profile: NDArray[np.float32], order: int, far: float) -> float: ...
