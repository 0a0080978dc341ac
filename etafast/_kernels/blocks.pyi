import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints
from etafast.covariance.table import Table
from etafast.trips import Trips

class BlockLayout:
    routes: Trips
    starts: Ints
    longest: int
    def __init__(self, routes: Trips) -> None: ...
    def gather(self, table: Table, threads: int) -> Floats: ...
    def segment_counts(self, counts: Ints, starts: Ints) -> Ints: ...
    def half_sum(self, packed: Floats, threads: int) -> tuple[Ints, NDArray[np.int32], Floats]: ...

def row_summaries(table: Table, threads: int) -> tuple[Floats, Floats]: ...
