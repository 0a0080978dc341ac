"""How ids are spelled. A spelling depends on the id's own cells alone, never on other rows."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from etafast._kernels.decimals import without_point_zero
from etafast.io.buffers import TEXT, mentions, text_array, text_buffers, texts


def plain_ids(ids: pa.Array) -> pa.Array:
    """`table.plain_id` for a column of int64 or TEXT."""
    shorter = without_point_zero(*text_buffers(ids)) if ids.type == TEXT and mentions(ids, ".") else None
    return ids if shorter is None else text_array(*shorter)


def compound_ids(parts: Sequence[pa.Array]) -> pa.Array:
    """Joins columns of ids with hyphens. A part with a hyphen inside is bracketed, so that none collide.

    >>> compound_ids([texts(["a", "a-b"]), pa.array([-1, 2])]).to_pylist()
    ['a--1', '(a-b)-2']
    """
    if len(parts) == 1:
        return parts[0]
    spelled = [_bracketed(part) if part.type == TEXT else part.cast(TEXT) for part in parts]
    return pc.binary_join_element_wise(*spelled, texts(["-"])[0])


def _bracketed(part: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(part, r"(?s)^(.+-.*)$", r"(\1)") if mentions(part, "-") else part
