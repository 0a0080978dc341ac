import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints

def split_regular(
    block: memoryview, delimiter: int, rows: int, width: int, wanted: Ints
) -> list[tuple[Ints, NDArray[np.uint8]]] | None: ...
