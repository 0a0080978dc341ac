import numpy as np
from numpy.typing import NDArray

FORMS: tuple[int, int, int, int, int]

def read_dates(
    offsets: NDArray[np.int64], data: NDArray[np.uint8]
) -> tuple[NDArray[np.uint8], NDArray[np.float64], NDArray[np.float64], NDArray[np.float32]]: ...
