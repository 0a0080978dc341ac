"""Brings a column of any Arrow type to one of the few that the parsers know."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Mask
from etafast._kernels.csv_records import may_be_padded
from etafast.io.buffers import TEXT, text_buffers, texts, to_mask
from etafast.io.formats.frames import spelled

# Besides ASCII's: no-break, thin and zero-width spaces, and a byte-order mark left by joining files.
_SPACES = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u200b\u3000\ufeff"


def plain(array: pa.Array) -> pa.Array:
    """Integers, floats, times, or trimmed TEXT in which a null is empty. Raises TypeError for other types."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        return plain(array.dictionary_decode())
    if pa.types.is_run_end_encoded(kind):
        return plain(pc.run_end_decode(array))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_temporal(kind):
        return array
    if pa.types.is_nested(kind):
        raise TypeError(f"holds values of type {kind}, where one value a row is needed")
    if kind != TEXT:
        array = _as_text(array)
    if array.null_count:
        array = pc.coalesce(array, texts([""])[0])
    return pc.utf8_trim(array, _SPACES) if may_be_padded(*text_buffers(array)) else array


def _as_text(array: pa.Array) -> pa.Array:
    if pa.types.is_decimal(array.type) and array.type.scale > 0:
        return pc.replace_substring_regex(array.cast(TEXT), r"\.0+$|^(0)E-\d+$", r"\1")
    if not isinstance(array.type, pa.BaseExtensionType):
        try:
            return array.cast(TEXT)
        except pa.ArrowException:
            pass
    return texts(value.hex() if isinstance(value, bytes) else spelled(value) for value in array.to_pylist())


def blank(array: pa.Array) -> Mask:
    """Which cells of a plain array hold nothing."""
    if array.type == TEXT:
        offsets = text_buffers(array)[0]
        return offsets[1:] == offsets[:-1]
    if array.null_count == 0 and not pa.types.is_floating(array.type):
        return np.zeros(len(array), bool)
    return to_mask(pc.is_null(array, nan_is_null=True))
