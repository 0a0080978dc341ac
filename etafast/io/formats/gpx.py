"""The tracks of a GPX file, as a table with a row for each fix."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from etafast.errors import InputError
from etafast.io.buffers import texts
from etafast.io.formats.decoding import marked_encoding
from etafast.io.formats.markup import TEXT_TAG, start_tags
from etafast.io.formats.source import SAMPLE_ROWS, Part, Places, RawBatch, Source
from etafast.io.formats.streams import Stream

# A track's name need not be unique, so the last column tells tracks apart.
_HEADER = ["trip_id", "timestamp", "lat", "lon", "gpx_track"]
_PART_ROWS = 1 << 14

# A fix's line in the file, and its cells.
_Row = tuple[int, list[str]]


def is_gpx(head: bytes) -> bool:
    """Whether the start of an XML file is that of GPX."""
    encoding, mark_size = marked_encoding(head)
    return (
        re.search(r"<(\w+:)?gpx[\s>]", head[mark_size:].decode(encoding or "latin-1", "ignore")) is not None
    )


class Gpx(Source):
    """A track's id is its name, or else the file's. Routes and waypoints are not read."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream.name, Places((stream.name,)), _HEADER, stream.name)
        self._rows = _fixes(stream, self.notes)
        self._first = list(islice(self._rows, SAMPLE_ROWS))
        if self._first and not any(cells[1] for _, cells in self._first):
            raise InputError(f"{stream.name}, line {self._first[0][0]}: the track's points have no <time>")

    def sample(self, column: int) -> pa.Array:
        return texts(cells[column] for _, cells in self._first)

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        rows = chain(self._first, self._rows)
        while some := list(islice(rows, _PART_ROWS)):
            yield partial(_batch, some, columns)


def _batch(rows: list[_Row], columns: Sequence[int]) -> RawBatch:
    lines = np.array([line for line, _ in rows], np.int64)
    return RawBatch([texts(cells[column] for _, cells in rows) for column in columns], lines)


def _fixes(stream: Stream, notes: list[str]) -> Iterator[_Row]:
    stem = Path(stream.name).name.partition(".")[0]
    path: list[str] = []
    track, name, row = 0, "", None
    for depth, tag, attributes, line in start_tags(stream, notes, with_text=True):
        path[depth:] = [tag.rpartition(":")[2]]
        if row is not None and depth <= 3:
            yield row
            row = None
        if path[1:] == ["trk"]:
            track, name = track + 1, ""
        elif path[1:] == ["trk", "name", TEXT_TAG]:
            name += attributes[TEXT_TAG]
        elif path[1:] == ["trk", "trkseg", "trkpt"]:
            label = name.strip() or (stem if track == 1 else f"{stem}-{track}")
            row = (
                line,
                [
                    label,
                    "",
                    attributes.get("lat", ""),
                    attributes.get("lon", ""),
                    f"{stream.name}, track {track}",
                ],
            )
        elif row is not None and path[4:] == ["time", TEXT_TAG]:
            row[1][1] += attributes[TEXT_TAG]
    if row is not None:
        yield row
