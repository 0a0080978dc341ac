import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints

_Side = tuple[Ints, Ints, NDArray[np.uint8]]

def merge_labels(
    left: _Side, right: _Side
) -> tuple[Ints, NDArray[np.uint8], NDArray[np.int32], NDArray[np.int32]]: ...
def renumbered(codes: NDArray[np.int32], ranks: NDArray[np.int32]) -> NDArray[np.int32]: ...
def add_visits(codes: NDArray[np.int32], counts: NDArray[np.int64]) -> None: ...
