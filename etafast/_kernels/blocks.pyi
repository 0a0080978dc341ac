import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints
from etafast.covariance.row_table import RowTable
from etafast.trips import Trips

class BlockLayout:
    routes: Trips
    starts: Ints
    longest: int
    def __init__(self, routes: Trips) -> None: ...
    def gather(self, table: RowTable, threads: int) -> Floats: ...
    def segment_counts(self, counts: Ints, starts: Ints) -> Ints: ...
    def half_sum(self, packed: Floats, threads: int) -> tuple[Ints, NDArray[np.int32], Floats]: ...

def row_summaries(table: RowTable, threads: int) -> tuple[Floats, Floats]: ...
