import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints, Mask

LARGEST_WITHOUT_LAPACK: int

def factor(
    offsets: Ints,
    starts: Ints,
    longest: int,
    packed: Floats,
    singular: float,
    lags: int,
    threads: int,
    vector: int,
) -> tuple[Mask, NDArray[np.float32]]: ...
def square(
    offsets: Ints,
    starts: Ints,
    longest: int,
    packed: Floats,
    counts: Ints,
    firsts: Ints,
    threads: int,
    vector: int,
) -> None: ...
def column_maxima(reach: NDArray[np.float32]) -> NDArray[np.float32]: ...
