"""Ids as labels: one spelling for each, whatever format it came in."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from etafast._arrays import Ints, Mask
from etafast._kernels import label_index
from etafast._kernels.label_merge import merge_labels
from etafast.io.buffers import TEXT, mentions, text_array, text_buffers, texts, to_arrow, to_mask, to_numpy
from etafast.io.formats.frames import spelled

Codes = NDArray[np.int32]

_EXPONENT_FORM = r"^-?\d([.,]\d+E|([.,]\d+)?[eE]\+)\d\d?$"
# Past these, a float holds only some of the whole numbers.
_EXACT_BELOW = {16: 2.0**11, 32: 2.0**24, 64: 2.0**53}


def canonical(array: pa.Array) -> tuple[pa.Array, Mask | None]:
    """A plain array as int64 or TEXT, and which ids look rounded, if any might."""
    if array.type == TEXT:
        maybe = mentions(array, "+") or (mentions(array, "E") and mentions(array, "."))
        return array, to_mask(pc.match_substring_regex(array, _EXPONENT_FORM)) if maybe else None
    if pa.types.is_floating(array.type):
        values = to_numpy(array.cast(pa.float64()), np.float64)
        values = np.where(to_mask(array.is_valid()) & ~np.isnan(values), values, 0)
        rounded = np.abs(values) >= _EXACT_BELOW[array.type.bit_width]
        if (np.abs(values) < 2.0**63).all() and (values == np.floor(values)).all():
            return to_arrow(values.astype(np.int64)), rounded
        distinct, places = np.unique(values, return_inverse=True)
        shortest = distinct.astype(f"f{array.type.bit_width // 8}")
        spellings = (spelled(value) if value.is_integer() else str(value) for value in shortest)
        return texts(spellings).take(to_arrow(places)), rounded
    if pa.types.is_integer(array.type) and array.type != pa.uint64():
        return array.cast(pa.int64()), None
    return array.cast(TEXT), None


class Numbering:
    """Numbers canonical ids from 0, in order of first appearance."""

    def __init__(self) -> None:
        self._index = label_index.LabelIndex()

    def __len__(self) -> int:
        return len(self._index)

    def add(self, ids: pa.Array) -> Codes:
        if ids.type == TEXT:
            return self._index.add_text(*text_buffers(ids))
        return self._index.add_integers(to_numpy(ids, np.int64))

    def array(self) -> pa.Array:
        return text_array(*self._index.export())


def changes(ids: pa.Array) -> Mask:
    """For each canonical id but the first, whether it differs from the one before."""
    if ids.type == TEXT:
        return label_index.text_changes(*text_buffers(ids))
    values = to_numpy(ids, np.int64)
    return values[1:] != values[:-1]


def hashed(ids: pa.Array) -> Ints:
    """A hash of each canonical id, never negative, which is the same in every process."""
    if ids.type == TEXT:
        return label_index.text_hashes(*text_buffers(ids))
    return label_index.integer_hashes(to_numpy(ids, np.int64))


def in_order(labels: pa.Array) -> tuple[pa.Array, Codes]:
    """Distinct labels sorted, whole numbers by value and then the rest by code point, and each one's rank."""
    keys = label_index.sort_keys(*text_buffers(labels))
    order: Ints = np.argsort(keys)
    if (np.diff(keys[order]) == 0).any():
        table = pa.Table.from_arrays([to_arrow(keys), labels], ["key", "label"])
        order = to_numpy(pc.sort_indices(table, [("key", "ascending"), ("label", "ascending")]), np.int64)
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    return labels.take(to_arrow(order)), ranks


def union(left: pa.Array, right: pa.Array) -> tuple[pa.Array, Codes, Codes]:
    """Merges two lists from `in_order`, neither empty, and gives the new rank of each of their labels."""
    sides = [(label_index.sort_keys(*buffers), *buffers) for buffers in map(text_buffers, (left, right))]
    offsets, text, left_ranks, right_ranks = merge_labels(*sides)
    return text_array(offsets, text), left_ranks, right_ranks
