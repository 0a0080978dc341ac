import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints, Mask
from etafast._kernels.blocks import BlockLayout

LARGEST_WITHOUT_LAPACK: int

def factor(
    layout: BlockLayout, packed: Floats, singular: float, lags: int, threads: int, vector: int
) -> tuple[Mask, NDArray[np.float32]]: ...
def square(
    layout: BlockLayout, packed: Floats, counts: Ints, starts: Ints, threads: int, vector: int
) -> None: ...
def column_maxima(reach: NDArray[np.float32]) -> NDArray[np.float32]: ...
