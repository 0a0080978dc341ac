import numpy as np
from numpy.typing import NDArray

def whole_records(block: bytes | memoryview, delimiter: int, last: bool) -> tuple[int, int, bool]: ...
def regularise(
    block: memoryview, delimiter: int, width: int, most: int
) -> tuple[NDArray[np.uint8], NDArray[np.int64], NDArray[np.int64]]: ...
