import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids, Ints

def polynomial_rows(
    offsets: Ints,
    columns: Ids,
    values: Floats,
    coefficients: Floats,
    rows: Ids,
    wanted: NDArray[np.uint8] | None,
    slack: float,
    threads: int,
    vector: int,
) -> tuple[Ints, NDArray[np.int32], Floats]: ...
