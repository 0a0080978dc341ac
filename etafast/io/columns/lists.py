"""Cells that hold lists: Arrow's list types, or text such as `[1, 2]`, `{1,2}`, `1 2` and `1|2`."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Ints, Mask, offsets_of, ranges
from etafast.errors import InputError
from etafast.io.buffers import TEXT, text_array, text_buffers, text_bytes, texts, to_arrow, to_mask, to_numpy
from etafast.io.columns.arrow_types import blank, plain
from etafast.io.columns.ids import compound_ids, plain_ids
from etafast.io.columns.labels import canonical
from etafast.io.limits import MAX_TRIP_ROWS

# Items with no space or punctuation inside are split at any of the usual separators. That is quickest, and
# it lets the files of a folder differ. Other items are split at just one, given as a regular expression.
ANY = "any"
SEPARATORS = (ANY, r"""['"]\s*,\s*['"]""", r"\|", ";", ",", r"\s+")

_PUNCTUATION = b",;|[]{}'\"\t\r\n"
_TO_SPACE = np.frombuffer(bytes.maketrans(_PUNCTUATION, b" " * len(_PUNCTUATION)), np.uint8)
_NO_ITEM = r"(^\[?|[,;|])\s*[,;|]"
# What Python and R write around a list or an item, and the list without it.
_WRAPPERS = (
    (r"(np|numpy)\.\w+\(([^()]*)\)", r"\2"),
    (r"(?s)^(?:array\((\[.*\])[^\]]*\)|c?\((.*)\))$", r"[\1\2]"),
)
_TUPLES = r"^\[\s*[(\[]"


def is_list_type(kind: pa.DataType) -> bool:
    return pa.types.is_nested(kind) and hasattr(kind, "value_type") and not pa.types.is_run_end_encoded(kind)


def is_bracketed(cells: pa.Array) -> Mask:
    """Which cells of a plain column are written as a list."""
    if cells.type != TEXT:
        return np.zeros(len(cells), bool)
    return to_mask(pc.match_substring_regex(cells, r"(?s)^(\[.*\]|\{[^:]*\}|c\(.*\)|array\(.*\))$"))


def split_lists(cells: pa.Array, separator: str) -> tuple[Ints, pa.Array]:
    """The number of items in each cell, and all the items as a plain column.

    An item that is itself a list, such as a pair of nodes, is joined with hyphens.

    >>> sizes, items = split_lists(texts(["[1, 2]", "", "3|4 5", "[(6, 7, 0)]"]), ANY)
    >>> sizes.tolist(), items.to_pylist()
    ([2, 0, 3, 1], ['1', '2', '3', '4', '5', '6-7-0'])
    """
    if not is_list_type(cells.type):
        cells = plain(cells)
        if cells.type != TEXT:
            return (~blank(cells)).astype(np.int64), cells.filter(to_arrow(~blank(cells)))
        cells = _split_text(cells, separator)
    counts = pc.list_value_length(cells).cast(pa.int64())
    sizes, items = np.where(to_mask(counts.is_valid()), to_numpy(counts, np.int64), 0), pc.list_flatten(cells)
    if is_list_type(items.type) and not pa.types.is_nested(items.type.value_type):
        counts, parts = split_lists(items, ANY)
        groups = pa.LargeListArray.from_arrays(
            to_arrow(offsets_of(counts)), plain_ids(plain(parts.cast(TEXT)))
        )
        items = pc.binary_join(groups, texts(["-"])[0])
    items = plain(items)
    if separator != ANY and items.type == TEXT:
        items = pc.utf8_trim(items, "'\"")
    return sizes, items


def list_too_long(place: str, column: str) -> InputError:
    return InputError(
        f"{place}: the list in column {column} is too long: the limit is {MAX_TRIP_ROWS:,} items"
    )


def between_items(sizes: Ints, nodes: pa.Array) -> tuple[Ints, pa.Array]:
    """From lists of nodes, the lists of the segments between them.

    >>> between_items(np.array([3, 1]), texts("abcd"))[1].to_pylist()
    ['a-b', 'b-c']
    """
    counts = np.maximum(sizes - 1, 0)
    tails, ids = ranges(offsets_of(sizes)[:-1], counts), plain_ids(canonical(nodes)[0])
    unnamed = blank(nodes) | (to_mask(pc.equal(ids, texts(["..."])[0])) if ids.type == TEXT else False)
    pairs = compound_ids([ids.take(to_arrow(tails + end)) for end in (0, 1)])
    return counts, plain(pc.if_else(to_arrow(unnamed[tails] | unnamed[tails + 1]), texts([""])[0], pairs))


def _split_text(cells: pa.Array, separator: str) -> pa.Array:
    present = np.bincount(text_bytes(cells), minlength=256) > 0
    if present[ord("(")]:
        for pattern, replacement in _WRAPPERS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    if present[ord("[")] and pc.match_substring_regex(cells, _TUPLES).true_count:
        cells = _with_tuples_joined(cells)
    if separator == ANY:
        # A missing item would vanish between its separators, and move the later ones up.
        if present[list(b",;|")].any() and pc.match_substring_regex(cells, _NO_ITEM).true_count:
            cells = pc.replace_substring_regex(cells, _NO_ITEM, r"\1 ... ")
        offsets, data = text_buffers(cells)
        cells = pc.ascii_trim_whitespace(text_array(offsets, _TO_SPACE.take(data)))
    else:
        cells = pc.ascii_trim(cells, "[]{} ")
    cells = pc.if_else(to_arrow(blank(cells)), pa.nulls(len(cells), TEXT), cells)
    if separator == ANY:
        return pc.ascii_split_whitespace(cells)
    return pc.split_pattern_regex(cells, separator)


def _with_tuples_joined(cells: pa.Array) -> pa.Array:
    """Turns [(1, 2, 0), (2, 3, 0)] into [1-2-0, 2-3-0]."""
    part = r"""\s*['"]?([^\s,'"()\[\]]+)['"]?\s*"""
    joined = pc.utf8_slice_codeunits(cells, 1, -1)
    for count, replacement in ((3, r"\1-\2-\3"), (2, r"\1-\2")):
        joined = pc.replace_substring_regex(joined, rf"[(\[]{','.join([part] * count)}[)\]]", replacement)
    return pc.if_else(pc.match_substring_regex(cells, _TUPLES), joined, cells)
