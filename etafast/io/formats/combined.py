"""Several files, of any formats, read as one table. Their columns are matched by name."""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from etafast.errors import InputError
from etafast.io.buffers import texts, to_arrow, whole
from etafast.io.columns.headers import header_score, named
from etafast.io.formats.folders import Member, is_path, without_endings
from etafast.io.formats.frames import spelled
from etafast.io.formats.source import FILE_SHIFT, SAMPLE_ROWS, Part, Places, RawBatch, RemotePart, Source
from etafast.io.options import ReadOptions

_MOST_OPEN = 32  # files that are looked into for the header and the sample
_TABLE_SUFFIXES = {"csv", "tsv", "jsonl", "ndjson", "parquet", "parq", "pq", "xlsx", "xlsm", "xls"}
_TWINS = "are both read; if one is a copy of the other, its trips count twice, so name the files to read"
_ID_SCORE = 10  # what `header_score` gives for a column of ids


@dataclass(frozen=True)
class _Mapping:
    """Turns one file's batches into the whole table's.

    Attributes:
        columns: For each wanted column, its index in the file, or the text that a folder's name gives it.
    """

    number: int
    columns: list[int | str]

    @property
    def stored(self) -> list[int]:
        return [column for column in self.columns if isinstance(column, int)] or [0]

    def batch(self, batch: RawBatch) -> RawBatch:
        stored, first = iter(batch.columns), self.number << FILE_SHIFT
        columns = [
            next(stored) if isinstance(column, int) else _repeated(column, len(batch.places))
            for column in self.columns
        ]
        broken = [first + place for place in batch.broken]
        return replace(batch, columns=columns, places=batch.places + first, broken=broken)

    def part(self, part: Part) -> RawBatch:
        return self.batch(part())

    def remote_part(self, read: Callable[[], Iterable[RawBatch]]) -> Iterator[RawBatch]:
        return map(self.batch, read())


class Combined(Source):
    """The header is that of the first file that looks like a table of trips. Files are opened in turn.

    A file that was found in a folder, and is plainly something else, is left out with a note.
    """

    def __init__(
        self,
        name: str,
        members: list[Member],
        open_member: Callable[[Member, ExitStack], Source],
        options: ReadOptions,
        stack: ExitStack,
    ) -> None:
        self._members, self._open_member, self._options, self._stack = members, open_member, options, stack
        self._opened: dict[int, tuple[Source | InputError, ExitStack]] = {}
        self._left_out: dict[int, str] = {}
        self._stems: dict[str, str] = {}  # the first file read with each name, endings aside
        self._first, first = self._choose_first()
        self.first, self.is_of_one_kind = first, len({_suffix(member) for member in members}) == 1
        places = Places(tuple(member.name for member in members), first.places.template)
        header = self._header(self._first, first)
        super().__init__(name, places, header, first.header_place, first.delimiter)
        self._sampled, rows = [], 0
        for number, table in self._tables(range(len(members))):
            size = len(table.sample(0))
            self._sampled += [(number, table, size)] * bool(size)
            rows += size
            if rows >= SAMPLE_ROWS or len(self._sampled) == _MOST_OPEN:
                break
            if not size and is_path(members[number].source) and os.path.isfile(members[number].source):
                self._close(number)

    def _open(self, number: int) -> Source | InputError:
        if number not in self._opened:
            stack = self._stack.enter_context(ExitStack())
            try:
                self._opened[number] = self._open_member(self._members[number], stack), stack
            except InputError as error:
                stack.close()
                self._opened[number] = error, stack
        return self._opened[number][0]

    def _close(self, number: int) -> None:
        self._opened.pop(number)[1].close()

    def _header(self, number: int, table: Source) -> list[str]:
        return table.header + [key for key in self._members[number].keys if key not in table.header]

    def _score(self, number: int, table: Source) -> int:
        return header_score(self._header(number, table), self._options)

    def _choose_first(self) -> tuple[int, Source]:
        scores: dict[int, int] = {}
        for number, member in enumerate(self._members):
            if isinstance(table := self._open(number), Source):
                scores[number] = self._score(number, table)
                if not member.found or scores[number] >= 2 * _ID_SCORE or len(scores) == _MOST_OPEN:
                    break
            elif not member.found:
                raise table
        best = max(scores, key=scores.__getitem__, default=0)
        if isinstance(table := self._open(best), InputError):
            raise table
        return best, table

    def _tables(self, numbers: Iterable[int]) -> Iterator[tuple[int, Source]]:
        """Opens these members, and passes over those that are no part of the table."""
        for number in numbers:
            table = self._open(number)
            if number != self._first and (cause := self._why_left_out(number, table)):
                self._left_out[number] = cause
                self._close(number)
            elif isinstance(table, InputError):
                raise table
            else:
                if table.places != Places((self._members[number].name,), self.places.template):
                    self.places.exceptions[number] = table.places
                yield number, table

    def _why_left_out(self, number: int, table: Source | InputError) -> str | None:
        member, suffix = self._members[number], _suffix(self._members[number])
        alike = suffix == _suffix(self._members[self._first])
        if not member.found or suffix.startswith(("parq", "pq")):
            return None
        if isinstance(table, InputError):
            meant = (alike or suffix in _TABLE_SUFFIXES) and os.path.getsize(member.source) > 0
            return None if meant else str(table)
        # With as many columns as the others, it may be one of them that has lost its header.
        meant = alike and len(self._header(number, table)) == len(self.header)
        lacks_ids = (
            self._score(number, table) // _ID_SCORE < header_score(self.header, self._options) // _ID_SCORE
        )
        return f"{member.name}: its columns are {table.header[:6]}" if lacks_ids and not meant else None

    def _mapping(self, number: int, table: Source, columns: Sequence[int], strict: bool = True) -> _Mapping:
        member, keys = self._members[number], list(self._members[number].keys)
        if self._header(number, table) == self.header:
            width = len(table.header)
            return _Mapping(number, [k if k < width else member.keys[self.header[k]] for k in columns])
        mapped: list[int | str] = []
        for name in (self.header[column] for column in columns):
            in_keys = (member.keys[keys[k]] for k in named(keys, name))
            found: list[int | str] = [*(named(table.header, name) or in_keys)]
            if len(found) != 1 and strict:
                raise InputError(
                    f"{table.header_place}: {'more than one' if found else 'no'} column {name!r}, which "
                    f"{self._members[self._first].name} has; found {table.header[:40]}. Give every file the "
                    "same names, or leave this one out"
                )
            mapped.append(found[0] if found else "")
        return _Mapping(number, mapped)

    def sample(self, column: int) -> pa.Array:
        """From the first files, as far as they are of one format, since that decides a column's type."""
        samples = []
        for number, table, size in self._sampled:
            if (type(table), table.delimiter) != (type(self._sampled[0][1]), self._sampled[0][1].delimiter):
                break
            (found,) = self._mapping(number, table, [column], strict=False).columns
            samples.append(table.sample(found) if isinstance(found, int) else _repeated(found, size))
        return _concatenated(samples)[:SAMPLE_ROWS] if samples else texts([])

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        self._sampled = []
        for number, table in self._tables(range(len(self._members))):
            mapping = self._mapping(number, table, columns)
            if table.delimiter == self.delimiter:
                pairs = zip(columns, mapping.columns, strict=True)
                table.numeric = {
                    own: self.numeric[k] for k, own in pairs if k in self.numeric and isinstance(own, int)
                }
            yield from (partial(mapping.part, part) for part in table.parts(mapping.stored))
            self._finish(number, table)
        self._note_left_out()

    def remote_parts(self, columns: Sequence[int]) -> list[RemotePart]:
        parts: list[RemotePart] = []
        if not all(is_path(member.source) and os.path.isfile(member.source) for member in self._members):
            return []
        for number, table in self._tables(range(len(self._members))):
            mapping = self._mapping(number, table, columns)
            own = table.remote_parts(mapping.stored)
            if not own and len(table.sample(0)):
                return []
            parts += [(rows, partial(mapping.remote_part, read)) for rows, read in own]
            self._finish(number, table)
        self._note_left_out()
        return parts

    def _finish(self, number: int, table: Source) -> None:
        extra = [name for name in table.header if name not in self.header and not named(self.header, name)]
        known = header_score(self.header, self._options)
        unread = [name for name in extra if header_score([*self.header, name], self._options) > known]
        if unread:
            self._note(f"{self.name}: the columns {unread} are not read, as {self.header_place} lacks them")
        member = self._members[number]
        twin = self._stems.setdefault(without_endings(member.name), member.name)
        if member.found and twin != member.name and not any(_TWINS in note for note in self.notes):
            self._note(f"{twin} and {member.name} {_TWINS}")
        for note in table.notes:
            self._note(note)
        self._close(number)

    def _note_left_out(self) -> None:
        if causes := list(self._left_out.values()):
            self._note(
                f"{self.name}: ignored {len(causes)} of its files as not part of the table; {causes[0]}"
            )

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def _suffix(member: Member) -> str:
    name = re.sub(r"\.(gz|bz2|xz|zst|lz4|zip)$", "", member.name.lower())
    return os.path.splitext(name)[1].removeprefix(".")


def _repeated(text: str, count: int) -> pa.Array:
    return texts([text]).take(to_arrow(np.zeros(count, np.int8)))


def _concatenated(arrays: list[pa.Array]) -> pa.Array:
    """In a type that holds them all, such as floats for integers and floats, or else as text."""
    try:
        tables = [pa.Table.from_arrays([array], ["cells"]) for array in arrays]
        return whole(pa.concat_tables(tables, promote_options="permissive")["cells"])
    except pa.ArrowException:
        return texts(map(spelled, itertools.chain.from_iterable(array.to_pylist() for array in arrays)))
