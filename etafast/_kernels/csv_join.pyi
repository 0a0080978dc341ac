import numpy as np
from numpy.typing import NDArray

def join_rows(
    columns: list[tuple[NDArray[np.int32], NDArray[np.int64], NDArray[np.uint8]]], n: int
) -> NDArray[np.uint8]: ...
