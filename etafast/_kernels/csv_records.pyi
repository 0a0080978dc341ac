from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints

def whole_records(
    block: bytes | memoryview, delimiter: int, last: bool, vector: bool
) -> tuple[int, int, bool]: ...
def first_record(block: bytes, delimiter: int, most: int) -> tuple[list[bytes], int, bool]: ...
def split(
    block: memoryview, delimiter: int, lines: int, fewest: int, most: int, wanted: list[int]
) -> tuple[list[tuple[Ints, NDArray[np.uint8]]], Ints, Ints]: ...
def split_regular(
    block: memoryview, delimiter: int, lines: int, width: int, wanted: dict[int, str | None]
) -> list[Any] | None: ...
def has_byte(text: NDArray[np.uint8], byte: int) -> bool: ...
