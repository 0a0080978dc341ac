import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids, Ints, Singles
from etafast.model.live.pools import PoolingRule

class RowStore:
    def __init__(self, parents: Ids, levels: Ids) -> None: ...
    def __len__(self) -> int: ...
    def grow(self, n_nodes: int, n_trips: int) -> None: ...
    def add(
        self,
        trips: Ids,
        hashes: NDArray[np.uint32],
        nodes: Ids,
        ends: Floats,
        residuals: Singles,
        weights: Singles,
    ) -> None: ...
    def ends_before(self, times: Floats, skipped: int) -> Floats: ...
    def count_by(self, time: float) -> int: ...
    def rows(self) -> tuple[Ids, Ids, Floats, Singles, Singles]: ...
    def pool(
        self,
        rule: PoolingRule,
        offsets: Ints,
        segments: Ids,
        shares: Floats,
        novelties: Floats,
        departures: Floats,
        since: Floats,
        until: Floats,
        middles: Floats,
        own_trips: Ids,
        threads: int,
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...
