import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids, Ints
from etafast.covariance.row_table import RowTable
from etafast.trips import Trips

def far_bounds(
    table: RowTable, trips: Trips, scale: Floats, order: int, threads: int
) -> NDArray[np.float32]: ...
def drop_small(offsets: Ints, columns: Ids, values: Floats, weights: Floats, budget: float) -> float: ...
