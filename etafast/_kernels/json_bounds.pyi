from etafast._arrays import Ints

def whole_records(
    text: bytearray, by_line: bool, in_array: bool, last: bool, max_depth: int, max_items: int
) -> tuple[Ints, int, int, bool, str | None]: ...
