import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids, Ints

def match(first: Ids, second: Ids, n: int) -> Ids: ...
def nearest_anchors(offsets: Ints, anchors: NDArray[np.uint8], lengths: Floats) -> Ints: ...
