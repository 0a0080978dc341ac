import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints
from etafast.counting.runs import RunIndex
from etafast.trips import Trips

def pair_rows(
    trips: Trips, index: RunIndex, max_lag: int | None, buffered: int, limit: int, threads: int, vector: int
) -> tuple[Ints, NDArray[np.int32], Ints] | None: ...
