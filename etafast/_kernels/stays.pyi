import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Mask

def stay_starts(lats: Floats, lons: Floats, breaks: NDArray[np.uint8], radius: float) -> Mask: ...
