import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids, Ints, Mask

LARGEST_WITHOUT_LAPACK: int

def factor(
    offsets: Ints,
    starts: Ints,
    longest: int,
    packed: Floats,
    singular: float,
    profiled: tuple[int, Ids, Floats, Floats] | None,
    threads: int,
    vector: int,
) -> tuple[Mask, NDArray[np.float32]]: ...
def square(
    offsets: Ints,
    starts: Ints,
    longest: int,
    packed: Floats,
    order: int,
    counts: Ints,
    firsts: Ints,
    threads: int,
    vector: int,
) -> None: ...
