"""CSV and its relatives. The text is cut into blocks of whole records, which are split in parallel."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from etafast._kernels.csv_records import first_record, split, split_regular, whole_records
from etafast._runtime import vector_level
from etafast.errors import InputError
from etafast.io.buffers import text_array, texts, to_arrow
from etafast.io.columns.headers import header_row
from etafast.io.formats.decoding import utf8_blocks
from etafast.io.formats.source import SAMPLE_ROWS, Part, Places, RawBatch, Source
from etafast.io.formats.streams import Stream, StreamError
from etafast.io.limits import MAX_COLUMNS, MAX_LINE_BYTES, MAX_NAME_BYTES, MAX_TITLE_LINES
from etafast.io.options import ReadOptions

_DELIMITERS = ",;\t|"
_NAME_LINES = 20  # the most that a header may span
_HEAD_BYTES = 1 << 20
_SAMPLE_BYTES = 1 << 18
_TOO_LONG = f"the line is too long: the limit is {MAX_LINE_BYTES >> 20} MiB"
_END_OF_FILE = b"\x1a"  # what DOS tools append


@dataclass(frozen=True)
class _Block:
    text: memoryview
    first_line: int
    lines: int


class Delimited(Source):
    uses = ("encoding",)

    def __init__(self, stream: Stream, options: ReadOptions) -> None:
        super().__init__(stream.name, Places((stream.name,)), [], "")
        chunks = utf8_blocks(stream, options.encoding, self.notes)
        head, chunks = self._head(chunks)
        lines = list(itertools.islice(re.finditer(rb"[^\r\n]*(\r\n?|\n)|[^\r\n]+", head), 10_000))
        self.delimiter, self.header, used = self._find_header([line[0] for line in lines], options)
        self.header_place = self.places(used)
        # A delimiter at the end of the header adds no column that a row must have.
        self._width = max(k for k, name in enumerate(self.header) if name) + 1
        self._blocks = self._cut(itertools.chain([head[lines[used - 1].end() :]], chunks), used + 1)
        self._sampled: list[_Block] = []

    def _head(self, chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
        """Enough text to hold the header, and what follows it."""
        head = b""
        try:
            for chunk in chunks:
                head += chunk
                if len(head) >= _HEAD_BYTES and (b"\n" in head or b"\r" in head):
                    break
                if len(head) > MAX_LINE_BYTES:
                    raise InputError(f"{self.places(1)}: {_TOO_LONG}")
        except StreamError as error:
            raise self._located(error, head, 1) from None
        return head, chunks

    def _located(self, error: StreamError, text: bytes, first_line: int) -> InputError:
        line = first_line + text.count(b"\n") + text.count(b"\r") - text.count(b"\r\n")
        return InputError(f"{self.places(line)}: {error.cause}")

    def _find_header(self, lines: list[bytes], options: ReadOptions) -> tuple[str, list[str], int]:
        """The delimiter, the names, and the number of lines up to the end of the header."""
        declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*\s*$', b"".join(lines[:1]), re.IGNORECASE)
        best = None
        for delimiter in declared[1].decode().replace('"', ",") if declared else _DELIMITERS:
            rows, ends = [], []
            for row, end in itertools.islice(_first_rows(lines, delimiter), MAX_TITLE_LINES + 1):
                if len(row) > MAX_COLUMNS:
                    raise InputError(f"{self.places(end)}: more than {MAX_COLUMNS:,} columns, the limit")
                rows.append(row)
                ends.append(end)
                if sum(map(len, rows)) > MAX_COLUMNS:
                    break
            if rows:
                score, k = header_row(rows, options)
                if best is None or score > best[0]:
                    best = score, delimiter, rows[k], ends[k]
                if score[0] >= 20 and k == 0:
                    break
        if lines and len(lines[0]) > MAX_NAME_BYTES and (best is None or best[0][0] == 0):
            raise InputError(f"{self.places(1)}: the line is too long to be a header")
        if best is not None and (best[0][1] > 1 or best[2][0].strip(_DELIMITERS)):
            return best[1:]
        raise InputError(f"{self.name}: the file is empty, or has no header in its first lines")

    def _whole_records(self, text: bytes | memoryview, last: bool = False) -> tuple[int, int, bool]:
        return whole_records(text, ord(self.delimiter), last, vector_level() > 0)

    def _cut(self, chunks: Iterator[bytes], line: int) -> Iterator[_Block]:
        rest, last, unfinished = b"", False, 0
        while not last:
            try:
                chunk = next(chunks, None)
            except StreamError as error:
                raise self._located(error, rest, line) from None
            last = chunk is None
            text = rest.removesuffix(_END_OF_FILE) if chunk is None else rest + chunk
            if len(text) > MAX_LINE_BYTES and not self._whole_records(text[:MAX_LINE_BYTES])[0]:
                unclosed = ", or a quote is never closed" if b'"' in text else ""
                raise InputError(f"{self.places(line)}: {_TOO_LONG}{unclosed}")
            if not last and len(text) < min(2 * unfinished, MAX_LINE_BYTES):
                rest = text  # a long record is scanned anew only each time that it has doubled
                continue
            size, lines, stuck = self._whole_records(text, last)
            if size:
                yield _Block(memoryview(text)[:size], line, lines)
            rest, line, unfinished = text[size:], line + lines, len(text) - size
            if stuck:
                raise InputError(f"{self.places(line)}: a quote opens a cell and is not closed at its end")

    def sample(self, column: int) -> pa.Array:
        if not self._sampled:
            self._sampled = list(itertools.islice(self._blocks, 1))
        if not self._sampled or column >= self._width:
            return texts([])
        text = self._sampled[0].text
        size, lines, _ = self._whole_records(text[:_SAMPLE_BYTES])
        block = _Block(text[:size], 0, lines) if len(text) > _SAMPLE_BYTES and size else self._sampled[0]
        return self._parse(block, [column], {}).columns[0][:SAMPLE_ROWS]

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        return (
            partial(self._parse, block, columns, self.numeric)
            for block in itertools.chain(self._sampled, self._blocks)
        )

    def _parse(self, block: _Block, columns: Sequence[int], numeric: dict[int, str]) -> RawBatch:
        wanted = sorted(set(columns))
        kinds = {column: numeric.get(column) for column in wanted}
        if vector_level() and (
            found := split_regular(block.text, ord(self.delimiter), block.lines, len(self.header), kinds)
        ):
            found = [text_array(*field) if isinstance(field, tuple) else to_arrow(field) for field in found]
            places = np.arange(block.first_line, block.first_line + block.lines)
            return RawBatch(
                [found[wanted.index(column)] for column in columns], places, (), "", self.delimiter
            )
        fields, lines, broken = split(
            block.text, ord(self.delimiter), block.lines, self._width, len(self.header), wanted
        )
        cause = ""
        if len(broken):
            count = broken[0, 1]
            cause = (
                f"the row is too {'short' if count < self._width else 'long'}: it has {count} "
                f"{'field' if count == 1 else 'fields'} where the header has {self._width}"
            )
        arrays = [text_array(*fields[wanted.index(column)]) for column in columns]
        broken_lines = (broken[:, 0] + block.first_line).tolist()
        return RawBatch(arrays, lines + block.first_line, broken_lines, cause, self.delimiter)


def _first_rows(lines: list[bytes], delimiter: str) -> Iterator[tuple[list[str], int]]:
    """The rows that are not blank, each with the number of lines read so far."""
    start = 0
    while start < len(lines):
        # A quoted name may hold line ends, but a stray quote in a title must not swallow the header.
        for span in (1, _NAME_LINES, 1):
            text = b"".join(lines[start : start + span])
            fields, used, closed = first_record(text, ord(delimiter), MAX_COLUMNS + 1)
            if closed:
                break
        start += min(used, span)
        row = [field.decode("utf-8", "ignore").strip().strip("\ufeff") for field in fields]
        if any(row) and max(map(len, fields)) <= MAX_NAME_BYTES:
            yield row, start
