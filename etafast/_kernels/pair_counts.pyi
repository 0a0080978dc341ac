import numpy as np
from numpy.typing import NDArray

from etafast.counting.pairs import Room, Rows
from etafast.counting.runs import Forest, RunIndex, RunSource
from etafast.trips import Trips

LONGEST_TRANSFER_LAG: int

def all_pairs(trips: Trips, index: RunIndex, room: Room, threads: int, vector: int) -> Rows | None: ...
def transfer_pairs(
    runs: RunSource,
    forest: Forest,
    lag: int,
    first_trips: NDArray[np.int64],
    counted: NDArray[np.uint8],
    most_transfers: int,
    room: Room,
    threads: int,
    vector: int,
) -> Rows | None: ...
def visit_pairs(
    runs: RunSource, lag: int, start: int, stop: int, room: Room, threads: int, vector: int
) -> Rows | None: ...
