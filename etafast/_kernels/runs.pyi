from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints
from etafast.counting.runs import Chains
from etafast.trips import Trips

def learn_chains(
    trips: Trips, sample: int, least_run: float
) -> tuple[NDArray[np.uint32], NDArray[np.int32], NDArray[np.uint32], float] | None: ...
def index_runs(
    trips: Trips,
    chains: Chains,
    start: int,
    stop: int,
    reach: int | None,
    allocate: Callable[[tuple[int, int]], NDArray[np.uint64]],
    threads: int,
    vector: int,
) -> tuple[Ints, NDArray[np.uint64]]: ...
