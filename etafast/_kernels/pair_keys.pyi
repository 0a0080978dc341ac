from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints

def list_nearby(
    offsets: Ints,
    segments: NDArray[np.int32],
    ranks: NDArray[np.int32],
    max_lag: int,
    diagonal: Ints,
    pairs: NDArray[Any],
) -> int: ...
def collapse(pairs: NDArray[Any]) -> tuple[Ints, Ints]: ...
