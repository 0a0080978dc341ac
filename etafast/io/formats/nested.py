"""A route that is a list of records, as BigQuery and Spark write it, read as a list for each field."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from etafast.io.buffers import is_list, list_array, to_mask, to_numpy, without_views
from etafast.io.columns.headers import fitting, named
from etafast.io.formats.source import Part, RawBatch, RemotePart, Source
from etafast.io.options import ReadOptions

_MOST_COLUMNS = 200  # that are searched for a route


def item_name(column: str, field: str) -> str:
    """The column made of one field of a list's records.

    >>> item_name("links", "id"), item_name("links", "duration")
    ('link_id', 'duration')
    """
    return f"{column.removesuffix('s')}_id" if field == "id" else field


def with_fields(table: Source, options: ReadOptions) -> Source:
    """The table, with the fields of its route as columns if no other column holds its segments."""

    def segments_in(header: Sequence[str]) -> list[int]:
        given = options.segment_column
        return named(header, given) if isinstance(given, str) else fitting(header, "segment")[0]

    for column in segments_in(table.header) or range(min(len(table.header), _MOST_COLUMNS)):
        kind = table.sample(column).type
        if is_list(kind) and pa.types.is_struct(kind.value_type):
            names = [item_name(table.header[column], field.name) for field in kind.value_type]
            if segments_in(names) or fitting(names, "from node")[0] or fitting(names, "stop")[0]:
                return _WithFields(table, column, dict(zip(names, kind.value_type.names, strict=True)))
    return table


class _WithFields(Source):
    """The fields come first. A column with the name of one is called record.NAME, as it is in JSON."""

    def __init__(self, table: Source, route: int, fields: dict[str, str]) -> None:
        others = [k for k in range(len(table.header)) if k != route]
        names = [table.header[k] for k in others]
        header = [*fields, *(f"record.{name}" if name in fields else name for name in names)]
        super().__init__(table.name, table.places, header, table.header_place)
        self._table = table
        self._origins: list[tuple[int, str | None]] = [(route, field) for field in fields.values()]
        self._origins += [(k, None) for k in others]

    def sample(self, column: int) -> pa.Array:
        stored, field = self._origins[column]
        return field_of(self._table.sample(stored), field)

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        stored, fields = zip(*(self._origins[column] for column in columns), strict=True)
        return (partial(_part, part, fields) for part in self._table.parts(stored))

    def remote_parts(self, columns: Sequence[int]) -> list[RemotePart]:
        stored, fields = zip(*(self._origins[column] for column in columns), strict=True)
        return [
            (rows, partial(_remote_part, read, fields)) for rows, read in self._table.remote_parts(stored)
        ]


def field_of(column: pa.Array, field: str | None = None) -> pa.Array:
    """One field of a column of records, or of lists of them. With no `field`, the column as it is."""
    if field is None:
        return column
    if not is_list(column.type):
        return without_views(column.flatten()[column.type.names.index(field)])
    missing = to_mask(column.is_null())
    sizes = to_numpy(column.value_lengths().cast(pa.int64()), np.int64) * ~missing
    return list_array(sizes, field_of(column.flatten(), field), missing)


def _batch(batch: RawBatch, fields: Sequence[str | None]) -> RawBatch:
    return replace(batch, columns=list(map(field_of, batch.columns, fields)))


def _part(part: Part, fields: Sequence[str | None]) -> RawBatch:
    return _batch(part(), fields)


def _remote_part(read: Callable[[], Iterable[RawBatch]], fields: Sequence[str | None]) -> Iterator[RawBatch]:
    return (_batch(batch, fields) for batch in read())
