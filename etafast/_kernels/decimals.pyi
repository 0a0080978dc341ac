import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints

def short_decimals(offsets: Ints, data: NDArray[np.uint8], mark: int) -> Floats | None: ...
def without_point_zero(offsets: Ints, data: NDArray[np.uint8]) -> tuple[Ints, NDArray[np.uint8]] | None: ...
