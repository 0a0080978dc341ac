import numpy as np
from numpy.typing import NDArray

def translate(
    parts: NDArray[np.int64],
    columns: NDArray[np.int32],
    values: NDArray[np.float64],
    sources: NDArray[np.int64],
    shifts: NDArray[np.int64],
    targets: NDArray[np.int64],
    out_columns: NDArray[np.int32],
    out_values: NDArray[np.float64],
    threads: int,
) -> None: ...
