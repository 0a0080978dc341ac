import numpy as np
from numpy.typing import NDArray

ALIAS_VALUE_BITS: int

def draw_ends(key: int, alias: NDArray[np.uint64], ends: NDArray[np.int16], threads: int) -> None: ...
def expand(
    p: int,
    directed: bool,
    ends: NDArray[np.int16],
    offsets: NDArray[np.int64],
    segments: NDArray[np.int32],
    threads: int,
) -> None: ...
