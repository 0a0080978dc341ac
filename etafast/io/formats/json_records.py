"""JSON: an object on each line, an array of objects, or one object that holds a whole table.

Arrow parses a block of records where their values have the types that the first records had. Python's parser
takes any other block, and names the record that is bad.
"""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from etafast._arrays import Ints
from etafast._kernels.json_bounds import whole_records
from etafast.errors import InputError
from etafast.io.buffers import is_list, whole
from etafast.io.columns.headers import fitting
from etafast.io.formats.decoding import marked_encoding, utf8_blocks
from etafast.io.formats.frames import Frame, arrow_column, may_be_rounded
from etafast.io.formats.nested import field_of, item_name
from etafast.io.formats.refusals import refuse_router_response
from etafast.io.formats.source import SAMPLE_ROWS, Part, Places, RawBatch, Source
from etafast.io.formats.streams import Stream, StreamError
from etafast.io.limits import MAX_COLUMNS, MAX_JSON_DEPTH, MAX_JSON_RECORD_BYTES, MAX_TRIP_ROWS
from etafast.io.options import ReadOptions

# The key of a record's value, and perhaps a key within that value.
_Path = tuple[str, ...]

_AS_LINES = "write a large table as JSON Lines, with a record on each line"
_PAST_LIMIT = {
    "depth": f"the JSON is nested more than {MAX_JSON_DEPTH} deep, the limit",
    "items": f"a list has more than {MAX_TRIP_ROWS:,} items, the limit; {_AS_LINES}",
    "bytes": f"a record is not closed within {MAX_JSON_RECORD_BYTES >> 20} MiB, the limit; {_AS_LINES}",
}


def is_json(head: bytes) -> bool:
    encoding, mark_size = marked_encoding(head)
    start = head[mark_size:].decode(encoding or "latin-1", "ignore")
    return re.match(r'[\s\x1e]*(\{\s*["}]|\[\s*([{\[]|\]\s*$))', start) is not None


@dataclass(frozen=True)
class _Block:
    """Whole records with only white space between them. `bounds` has each one's start and end."""

    text: bytearray
    bounds: Ints
    places: Ints

    def parsed(self, most: int | None = None) -> tuple[list[dict[str, Any]], Ints, list[int], str]:
        """The first records and their places; the places of those that are bad, and why the first is."""
        records, faults = [], {}
        for k, (start, end) in enumerate(self.bounds[:most].tolist()):
            try:
                record = _DECODER.decode(self.text[start:end].decode())
                if not isinstance(record, dict):
                    raise ValueError("a record must be an object, in braces")
                records.append(record)
            except ValueError as error:
                faults[k] = f"the JSON is malformed: {error.msg if hasattr(error, 'msg') else error}"
        places, bad = self.places[:most], list(faults)
        return records, np.delete(places, bad), places[bad].tolist(), next(iter(faults.values()), "")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        raise ValueError("an object has the same key twice")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_object)


def open_json(stream: Stream, options: ReadOptions) -> Source:
    notes: list[str] = []
    chunks = utf8_blocks(stream, options.encoding, notes)
    head = next(chunks, b"")
    by_line = re.match(rb"[\s\x1e]*+\{[^\n]*\}[ \t\r,]*\n\s*[{\x1e]", head) is not None
    places = Places((stream.name,), "{file}, line {row}" if by_line else "{file}, record {row}")
    blocks = _cut(stream.name, itertools.chain([head], chunks), by_line)
    first = list(itertools.islice(blocks, 2))
    records, _, broken, cause = first[0].parsed(SAMPLE_ROWS) if first else ([], None, [], "")
    if not records:
        raise InputError(f"{places(broken[0])}: {cause}" if broken else f"{stream.name}: the JSON is empty")
    refuse_router_response(stream.name, records[0])
    alone = len(first) == 1 == len(first[0].places)
    if alone and (columns := _whole_table(stream.name, records[0])) is not None:
        table: Source = _Document(columns, stream.name)
    else:
        table = _Records(stream.name, places, records, itertools.chain(first, blocks))
    table.notes = notes
    return table


def _cut(name: str, chunks: Iterator[bytes], by_line: bool) -> Iterator[_Block]:
    text, in_array, last, line, count, unfinished = bytearray(), False, False, 1, 0, 0
    while not last:
        try:
            chunk = next(chunks, None)
        except StreamError as error:
            raise InputError(f"{name}, line {line + text.count(10)}: {error.cause}") from None
        last = chunk is None
        text += chunk or b""
        if not last and len(text) < min(2 * unfinished, MAX_JSON_RECORD_BYTES):
            continue  # A long record is scanned anew only each time that it has doubled.
        found, size, lines, in_array, limit = whole_records(
            text, by_line, in_array, last, MAX_JSON_DEPTH, MAX_TRIP_ROWS
        )
        rest = text[size:]
        if len(found):
            del text[size:]
            places = found[:, 2] + line if by_line else np.arange(len(found)) + count + 1
            yield _Block(text, found[:, :2], places)
        text, line, count, unfinished = rest, line + lines, count + len(found), len(rest)
        if limit or unfinished > MAX_JSON_RECORD_BYTES:
            raise InputError(f"{name}, line {line}: {_PAST_LIMIT[limit or 'bytes']}")
    if text or in_array:
        raise InputError(f"{name}, line {line}: the JSON is cut short, or a bracket or quote is never closed")


def _whole_table(name: str, document: dict[str, Any]) -> dict[str, list[Any]] | None:
    """The columns of a table that is one object, as pandas writes it, or None for a single record."""
    names, rows, values = document.get("columns"), document.get("data"), list(document.values())
    if isinstance(names, list) and isinstance(rows, list) and not _holds_objects(rows):
        if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
            raise InputError(f'{name}: a row of "data" does not have a value for each of the "columns"')
        return {str(column): [row[k] for row in rows] for k, column in enumerate(names)}
    if _has_trip(document):
        if not all(isinstance(value, dict) for value in values):
            return document if all(isinstance(value, list) for value in values) else None
        index = dict.fromkeys(itertools.chain.from_iterable(values))
        return {column: list(map(cells.get, index)) for column, cells in document.items()}
    lists = list(_lists_within(document))
    if len(with_trips := [records for records in lists if _has_trip(records[0])]) == 1:
        return record_columns(name, with_trips[0])
    if len(lists) == 1 and not (len(values) > 1 and all(isinstance(value, dict) for value in values)):
        return record_columns(name, lists[0])
    if all(isinstance(value, dict) for value in values) or all(map(_holds_objects, values)):
        # The keys may be numbers of rows, days or trip ids, which only the user can tell.
        groups = {key: [value] if isinstance(value, dict) else value for key, value in document.items()}
        return record_columns(name, [row | {"record.key": key} for key in groups for row in groups[key]])
    return document if all(isinstance(value, list) for value in values) else None


def record_columns(name: str, records: list[dict[str, Any]]) -> dict[str, list[Any]]:
    return {column: _values(records, path) for column, path in _paths(name, records).items()}


def _has_trip(record: dict[str, Any]) -> bool:
    properties = record.get("properties")
    return bool(fitting([*record, *(properties if isinstance(properties, dict) else ())], "trip")[0])


def _lists_within(value: Any) -> Iterator[list[dict[str, Any]]]:
    """The lists of records that an object holds, at any depth, as in the response of a web service."""
    if isinstance(value, dict):
        for inner in value.values():
            yield from _lists_within(inner)
    elif _holds_objects(value):
        yield value


def _holds_objects(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _paths(name: str, records: list[dict[str, Any]]) -> dict[str, _Path]:
    """The columns of these records, by name. The keys of an object within a record are columns too."""
    paths: dict[_Path, str] = {}
    for key, value in itertools.chain.from_iterable(record.items() for record in records[:SAMPLE_ROWS]):
        if isinstance(value, dict):
            paths |= {(key, inner): _member_name(key, inner) for inner in value}
        elif _holds_objects(value):
            paths |= {(key, inner): item_name(key, inner) for inner in value[0] | value[-1]}
        else:
            paths[key,] = key
        if len(paths) > MAX_COLUMNS:
            raise InputError(f"{name}: more than {MAX_COLUMNS:,} columns, the limit")
    nested = {path[0] for path in paths if len(path) > 1}
    columns: dict[str, _Path] = {}
    for path, column in sorted(paths.items(), key=lambda item: -len(item[0])):
        if len(path) > 1 or path[0] not in nested:
            columns[f"record.{column}" if column in columns else column] = path
    return columns


def _member_name(key: str, inner: str) -> str:
    """GeoJSON's properties describe the record itself, and MongoDB wraps a value, as in {"$date": …}."""
    return inner if key == "properties" else key if inner.startswith("$") else f"{key}.{inner}"


def _values(records: list[dict[str, Any]], path: _Path) -> list[Any]:
    def within(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(within, value))
        return value.get(path[1]) if isinstance(value, dict) else None

    values = [record.get(path[0]) for record in records]
    return values if len(path) == 1 else list(map(within, values))


class _Document(Frame):
    uses = ("encoding",)


class _Records(Source):
    uses = ("encoding",)

    def __init__(
        self, name: str, places: Places, first: list[dict[str, Any]], blocks: Iterator[_Block]
    ) -> None:
        columns = _paths(name, first)
        super().__init__(name, places, [column.strip() for column in columns], name)
        self._paths, self._first, self._blocks = list(columns.values()), first, blocks

    def sample(self, column: int) -> pa.Array:
        return whole(arrow_column(_values(self._first, self._paths[column])))

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        paths = [self._paths[column] for column in columns]
        types = {path: self.sample(column).type for path, column in zip(paths, columns, strict=True)}
        listed = {key for record in self._first for key, value in record.items() if isinstance(value, list)}
        # Whole numbers in the first records may be followed by fractions.
        schemas = [
            _schema(types, listed, number)
            for number in (pa.int64(), pa.float64())
            if "".join(itertools.chain(*paths)).isprintable()
        ]
        return (partial(_parse, block, paths, schemas) for block in self._blocks)


def _schema(types: dict[_Path, pa.DataType], listed: set[str], whole_number: pa.DataType) -> pa.Schema:
    """The schema of records with columns of these types. The `listed` keys hold lists."""
    fields: dict[str, pa.DataType] = {}
    members: dict[str, dict[str, pa.DataType]] = {}
    for (key, *inner), kind in types.items():
        if not inner:
            fields[key] = _json_type(kind, whole_number)
            continue
        item = kind.value_type if key in listed and is_list(kind) else kind
        members.setdefault(key, {})[inner[0]] = _json_type(item, whole_number)
        fields[key] = pa.list_(pa.struct(members[key])) if key in listed else pa.struct(members[key])
    return pa.schema(fields)


def _json_type(kind: pa.DataType, whole_number: pa.DataType) -> pa.DataType:
    if is_list(kind):
        return pa.list_(_json_type(kind.value_type, whole_number))
    return whole_number if pa.types.is_integer(kind) else kind if kind == pa.float64() else pa.string()


def _parse(block: _Block, paths: list[_Path], schemas: list[pa.Schema]) -> RawBatch:
    for schema in schemas:
        if (table := _by_arrow(block, schema)) is not None:
            columns = [field_of(whole(table[key]), *inner) for key, *inner in paths]
            if not any(map(_is_rounded, columns)):
                return RawBatch(columns, block.places)
    records, places, broken, cause = block.parsed()
    return RawBatch([whole(arrow_column(_values(records, path))) for path in paths], places, broken, cause)


def _by_arrow(block: _Block, schema: pa.Schema) -> pa.Table | None:
    """None unless Arrow reads every record."""
    import pyarrow.json  # noqa: F401

    if (np.frombuffer(block.text, np.uint8)[block.bounds[:, 0]] != ord("{")).any():
        return None
    try:
        table = pa.json.read_json(
            pa.BufferReader(pa.py_buffer(block.text)),
            pa.json.ReadOptions(use_threads=False, block_size=len(block.text) + 1),
            pa.json.ParseOptions(schema, newlines_in_values=True, unexpected_field_behavior="ignore"),
        )
        table.validate(full=True)
    except pa.ArrowException:
        return None
    return table if len(table) == len(block.places) else None


def _is_rounded(column: pa.Array) -> bool:
    if is_list(column.type):
        return _is_rounded(column.flatten())
    return pa.types.is_floating(column.type) and may_be_rounded(column)
