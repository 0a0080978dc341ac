"""Numbers and durations, with either decimal mark."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Floats, Mask
from etafast._kernels.decimals import short_decimals
from etafast.io.buffers import TEXT, text_array, text_buffers, text_bytes, to_arrow, to_mask, to_numpy

TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_OTHER_MARK = {".": ",", ",": "."}
_GROUPING = " '’\u00a0\u2009\u202f"
_CLOCK = r"^(?:(?P<d>\d+) days?,? )?(?P<h>\d+):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:[.,]\d+)?)$"
_SHORT_CLOCK = r"^(?P<m>\d+):(?P<s>[0-5]\d(?:[.,]\d+)?)$"
# Without a unit 1:05 could be minutes or hours, but only seconds have a fraction.
_MINUTES = r"^(?P<m>\d+):(?P<s>[0-5]\d[.,]\d+)$"
_ISO_DURATION = r"^P(?:(?P<d>\d+)D)?T(?:(?P<h>\d+)H)?(?:(?P<m>\d+)M)?(?:(?P<s>\d+(?:[.,]\d+)?)S)?$"
_FIELD_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def _valid(text: pa.Array, mark: str) -> Mask:
    """Which cells are numbers if `mark` is the decimal mark. Thousands may be grouped."""
    digits = rf"\d+|[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}{_GROUPING}]\d{{3}})+"
    pattern = rf"^[-+−]?(({digits})(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d+)?$"
    return to_mask(pc.match_substring_regex(text, pattern))


def shown_mark(cells: pa.Array) -> str | None:
    """The decimal mark that a plain column gives away, if it does."""
    if cells.type != TEXT:
        return None
    point, comma = _valid(cells, "."), _valid(cells, ",")
    points, commas = np.count_nonzero(point & ~comma), np.count_nonzero(comma & ~point)
    return None if points == commas == 0 else "." if points >= commas else ","


def mark_of_seconds(cells: pa.Array) -> str | None:
    """The mark in travel times that are all like 12.345. Were it to group thousands, some would lack it."""
    if cells.type != TEXT or len(cells) < 4:
        return None
    return next((mark for mark in _OTHER_MARK if pc.match_substring(cells, mark).false_count == 0), None)


def read_numbers(
    cells: pa.Array, mark: str | None = ".", usual_mark: str = "."
) -> tuple[Floats, Mask | None]:
    """A plain column's values, NaN where there is none, and which cells, if any, could be read two ways.

    With no `mark`, the cells themselves must show it. Where they do not, 1.234 or 1,234 is read only if
    its mark is the one that is usual in such a file.
    """
    if cells.type != TEXT:
        if pa.types.is_temporal(cells.type):
            return np.full(len(cells), np.nan), None
        return _floats(cells.cast(pa.float64(), safe=False)), None
    data = text_bytes(cells)
    doubtful = None
    if mark is None:
        unusual = _OTHER_MARK[usual_mark]
        mark = shown_mark(cells) if (data == ord(unusual)).any() else usual_mark
        if mark is None:
            mark = usual_mark
            doubtful = to_mask(pc.match_substring(cells, unusual)) & _valid(cells, unusual)
    values = _quick(cells, mark)
    if values is None:
        valid = _valid(cells, mark)
        bare = cells.filter(to_arrow(valid))
        for pattern, replacement in ((f"[{_OTHER_MARK[mark]}{_GROUPING}]", ""), ("−", "-"), (",", ".")):
            bare = pc.replace_substring_regex(bare, pattern, replacement)
        values = np.full(len(cells), np.nan)
        values[valid] = _floats(bare.cast(pa.float64()))
    return (values if doubtful is None else np.where(doubtful, np.nan, values)), doubtful


def _quick(cells: pa.Array, mark: str) -> Floats | None:
    """The values, if every cell is a bare number."""
    offsets, data = text_buffers(cells)
    if (values := short_decimals(offsets, data, ord(mark))) is not None:
        return values
    if mark == ",":
        if (text_bytes(cells) == ord(".")).any():
            return None
        cells = text_array(offsets, data + (data == ord(",")) * np.uint8(ord(".") - ord(",")))
    try:
        cells[:16].cast(pa.float64())  # a cast that fails is slow, so try a few first
        return _floats(cells.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def _floats(array: pa.Array) -> Floats:
    values = to_numpy(array, np.float64)
    return np.where(to_mask(array.is_valid()), values, np.nan) if array.null_count else values


def scaled(values: Floats, scale: float) -> Floats:
    """Dividing by 1000 rounds once, where multiplying by 0.001 would round twice."""
    with np.errstate(over="ignore"):
        return values if scale == 1 else values / round(1 / scale) if scale <= 0.01 else values * scale


def read_durations(cells: pa.Array, scale: float | None) -> Floats:
    """The seconds in cells such as 0:01:05, PT1M5S or a duration type, and NaN for the others.

    `scale` is the header's unit, which settles whether 1:05 is minutes and seconds.
    """
    if pa.types.is_duration(cells.type) or pa.types.is_time(cells.type):
        ticks = cells.cast(f"int{cells.type.bit_width}").cast(pa.float64(), safe=False)
        return _floats(ticks) / TICKS_PER_SECOND[cells.type.unit]
    seconds = np.full(len(cells), np.nan)
    if cells.type != TEXT:
        return seconds
    short = (_SHORT_CLOCK, scale) if scale in (1, 60) else (_MINUTES, 1)
    for pattern, factor in ((_CLOCK, 1), (_ISO_DURATION, 1), short):
        fields = pc.extract_regex(cells, pattern)
        found = to_mask(fields.is_valid())
        if found.any():
            fields = fields.filter(to_arrow(found))
            seconds[found] = factor * sum(
                _FIELD_SECONDS[field.name] * _field(fields.field(field.name)) for field in fields.type
            )
    return seconds


def _field(digits: pa.Array) -> Floats:
    return _floats(pc.replace_substring(pc.utf8_lpad(digits, 1, "0"), ",", ".").cast(pa.float64()))
