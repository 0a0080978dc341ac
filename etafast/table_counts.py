"""Counts from a table, on this machine or on Dask."""

from typing import Any

import pyarrow as pa

from etafast._arrays import whole_number
from etafast.cluster import is_for_dask
from etafast.io.counts.streaming import count_table


def count(source: Any, pairs: int | None = None, **options: Any) -> pa.Table:
    """Counts the traversals of each segment in a table of trips, or the pairs of nearby segments.

    A file is streamed, and the rows of a Dask data frame stay on its workers.

    Args:
        source: Anything that `read_trips` takes.
        pairs: Count the pairs of segments at most this many positions apart in a trip. Each pair is listed
            once, and a segment paired with itself counts its traversals.
        **options: The keywords of `read_trips`.

    Returns:
        The Arrow table that `etafast count` prints, sorted by id. Its columns are segment_id, other_id if
        `pairs` is given, and count.

    >>> count({"trip_id": [1, 1, 2], "segment_id": ["b", "a", "b"]}).to_pydict()
    {'segment_id': ['a', 'b'], 'count': [1, 2]}
    """
    columns = count_columns(source, None if pairs is None else whole_number(pairs, "pairs"), **options)
    plain = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in columns.values()]
    return pa.Table.from_arrays(plain, list(columns))


def count_columns(source: Any, pairs: int | None, **options: Any) -> dict[str, pa.Array]:
    """The same, with each id spelled only once."""
    if not is_for_dask(source):
        return count_table(source, pairs, **options).columns(pairs is not None)
    from etafast.cluster.counting import count_on_dask

    return count_on_dask(source, pairs, **options).columns(pairs is not None)
