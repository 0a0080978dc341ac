from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints

class ShapeSums:
    def __init__(
        self,
        low: int,
        high: int,
        shapes: Ints,
        offsets: Ints,
        blocks: Ints,
        ids: Ints,
        terms: Floats,
        slots: NDArray[np.int32],
        columns: NDArray[np.int32],
        values: Floats,
        visits: Ints,
    ) -> None: ...
    def take(self, ends: NDArray[np.int16], counts: Ints, starts: Ints) -> None: ...

class CornerDraws:
    def __init__(
        self,
        net: Any,
        law: NDArray[np.float64],
        key: int,
        order: int,
        joint_within: int,
        few: int,
        windows: NDArray[np.int64],
        queries: Any,
        sums: Any,
    ) -> None: ...
    def draw_tile(
        self,
        i: int,
        j: int,
        trips: NDArray[np.int64],
        slots: NDArray[np.int64],
        ends: NDArray[np.int16],
        counts: NDArray[np.int64],
        starts: NDArray[np.int64],
        interior: ShapeSums | None,
        threads: int,
    ) -> None: ...
    def finish(self, threads: int) -> None: ...
    def add_visits(self, neighborhood: int, visits: NDArray[np.int64]) -> None: ...

def binomials(key: int, n: int, p: float, out: NDArray[np.int64]) -> None: ...
