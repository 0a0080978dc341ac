import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints
from etafast.counting.runs import RunSource
from etafast.trips import Trips

def learn_chains(
    trips: Trips, sample: int, least_run: float
) -> tuple[NDArray[np.uint32], NDArray[np.int32], NDArray[np.uint32], float] | None: ...
def store_runs(
    runs: RunSource, first_trips: Ints, threads: int, vector: int
) -> tuple[Ints, NDArray[np.uint32], NDArray[np.uint8]]: ...
def stored_ids(runs: RunSource, threads: int) -> NDArray[np.int32]: ...
def stored_counts(runs: RunSource) -> Ints: ...
