"""Excel workbooks, read by calamine."""

import itertools
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook

from etafast.errors import InputError
from etafast.io.buffers import texts, to_arrow
from etafast.io.columns.headers import header_row
from etafast.io.formats.frames import spelled
from etafast.io.formats.source import SAMPLE_ROWS, Part, Places, RawBatch, Source
from etafast.io.limits import MAX_SHEET_CELLS, MAX_TITLE_LINES, MAX_WORKBOOK_BYTES
from etafast.io.options import ReadOptions

_Row = tuple[int, list[Any]]
_EXACT_BELOW = 1e15


class Workbook(Source):
    """The one sheet that has a trip and a segment column, or the sheet that was named."""

    uses = ("sheet",)

    def __init__(self, name: str, file: IO[bytes], options: ReadOptions) -> None:
        with _calamine(name):
            _check_size(name, file)
            file.seek(0)
            book = CalamineWorkbook.from_filelike(file)
            if options.sheet is not None and options.sheet not in book.sheet_names:
                raise InputError(f"{name}: no sheet {options.sheet!r}; found {book.sheet_names}")
            sheets = []
            for title in book.sheet_names if options.sheet is None else [options.sheet]:
                rows = _filled_rows(book.get_sheet_by_name(title))
                top = list(itertools.islice(rows, MAX_TITLE_LINES + 1))
                if top:
                    score, k = header_row([_names(row) for _, row in top], options)
                    sheets.append((score, title, top[k], itertools.chain(top[k + 1 :], rows)))
        if not sheets:
            raise InputError(f"{name}: the workbook is empty")
        fits = [title for score, title, *_ in sheets if score[0] >= 20]
        if len(fits) > 1:
            raise InputError(f"{name}: the sheets {fits} all hold trips; choose one with `sheet`")
        _, title, (line, header), self._rows = max(sheets, key=lambda sheet: sheet[0])
        places = Places((f"{name}, sheet {title!r}",), "{file}, row {row}")
        super().__init__(name, places, _names(header), places(line))
        self._top = self._next_rows(SAMPLE_ROWS)

    def _next_rows(self, count: int) -> list[_Row]:
        with _calamine(self.name):
            return list(itertools.islice(self._rows, count))

    def sample(self, column: int) -> pa.Array:
        return _cells(self._top, [column]).columns[0]

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        rows = self._top
        while rows:
            yield partial(_cells, rows, columns)
            rows = self._next_rows(1 << 15)


def _names(row: list[Any]) -> list[str]:
    return [spelled(cell).strip() for cell in row]


def _filled_rows(sheet: Any) -> Iterator[_Row]:
    if sheet.start is None:
        return
    for number, row in enumerate(sheet.iter_rows(), 1):
        if any(not isinstance(cell, str) or cell.strip() for cell in row):
            yield number, row


def _cells(rows: list[_Row], columns: Sequence[int]) -> RawBatch:
    arrays = []
    for column in columns:
        values = [row[column] for _, row in rows]
        # Numbers stay numbers, so that they are not subject to guesses about decimal marks.
        numeric = all(type(value) in (int, float) and abs(value) < _EXACT_BELOW for value in values)
        arrays.append(to_arrow(np.array(values, float)) if numeric else texts(map(_spelled, values)))
    return RawBatch(arrays, np.array([number for number, _ in rows], np.int64))


def _spelled(value: Any) -> str:
    """A number past Excel's fifteen digits is spelled as Excel shows it, so an id is seen to be rounded."""
    if type(value) in (int, float) and abs(value) >= _EXACT_BELOW:
        return np.format_float_scientific(value, trim="-").upper()
    return spelled(value)


@contextmanager
def _calamine(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in Rust arrives as a bare BaseException
        raise InputError(f"{name}: the workbook is damaged, or has a password: {error}") from None


def _check_size(name: str, file: IO[bytes]) -> None:
    """Calamine fills the rectangle around a sheet's cells, so one stray cell can cost gigabytes."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        parts = [part for part in archive.infolist() if not re.search("/media/|/embeddings/", part.filename)]
        if any(part.filename == "xl/workbook.bin" for part in parts):
            raise InputError(f"{name}: .xlsb workbooks are not read; save it as .xlsx or CSV")
        if sum(part.file_size for part in parts) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{name}: the workbook unpacks to more than the limit of {MAX_WORKBOOK_BYTES >> 30} GiB"
            )
        for part in parts:
            with archive.open(part) as xml:
                _check_part(f"{name}, {part.filename}", xml)


def _check_part(name: str, xml: IO[bytes]) -> None:
    rows, columns, tail = 0, 0, b""
    while chunk := xml.read(1 << 20):
        text, tail = tail + chunk, chunk[-64:]
        if b"<!ENTITY" in text:
            raise InputError(f"{name}: declares an XML entity, and entities are never expanded")
        if cells := re.findall(rb"""\sr\s*=\s*["']([A-Za-z]{0,9})([0-9]{1,20})["']""", text):
            letters, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            columns = max(columns, *map(_column_number, set(letters)))
        if rows * max(columns, 1) > MAX_SHEET_CELLS:
            raise InputError(
                f"{name}: the sheet spans {rows:,} rows and {columns:,} columns, past the limit of "
                f"{MAX_SHEET_CELLS:,} cells; delete any stray cell far from the table"
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters.upper())))
