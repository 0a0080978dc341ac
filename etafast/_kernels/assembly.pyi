import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints
from etafast.covariance.row_table import RowTable

def drop_small(half: RowTable, weights: Floats, budget: float) -> float: ...
def symmetric(half: RowTable, shift: float) -> tuple[Ints, Ints, NDArray[np.int32], Floats]: ...
