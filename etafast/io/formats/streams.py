"""The bytes of a file or of standard input, unpacked according to their content."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, Any

import pyarrow as pa

from etafast.errors import InputError
from etafast.io.limits import MAX_COMPRESSION_LAYERS

BLOCK_BYTES = 4 << 20
# Of the files in a GTFS feed or a TIDES package, the one with the trips.
_STOP_VISITS = ("stop_times.txt", "stop_visits.csv")

# zipfile raises RuntimeError for a password and NotImplementedError, a kind of it, for an unknown method.
DAMAGE = (EOFError, OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

_CODECS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zstd": (
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        lambda file: pa.CompressedInputStream(file, "zstd"),
    ),
    "lz4": (rb"\x04\x22\x4d\x18", lambda file: pa.CompressedInputStream(file, "lz4")),
}


class StreamError(InputError):
    """A fault in the bytes. Whoever counts lines adds the line to `cause`."""

    def __init__(self, name: str, cause: str = "") -> None:
        super().__init__(f"{name}: {cause}" if cause else name)
        self.cause = cause


class Stream(io.RawIOBase):
    """Bytes that are read once, and whose beginning can be looked at first."""

    def __init__(self, name: str, file: Any, stack: ExitStack, packing: str = "") -> None:
        self.name, self._file, self._stack, self._packing = name, file, stack, packing
        self.is_plain_file = (
            not packing and hasattr(file, "seekable") and file.seekable() and file.tell() == 0
        )
        self._unread = b""
        self.head = self._unread = self.read(4096)

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        """`size` bytes, or else a block of them. Fewer only at the end."""
        size = BLOCK_BYTES if size < 0 else size
        chunks, self._unread = [self._unread[:size]], self._unread[size:]
        size -= len(chunks[0])
        try:
            while size > 0 and (chunk := self._file.read(size)):
                chunks.append(chunk)
                size -= len(chunk)
        except StreamError:
            raise
        except DAMAGE as error:
            what = f"the {self._packing} archive is cut short or damaged" if self._packing else "cannot read"
            raise StreamError(self.name, f"{what}: {error}") from None
        return b"".join(filter(None, chunks))

    def seekable_file(self) -> IO[bytes]:
        """All the bytes, for a format whose index is at its end. Use it instead of `read`."""
        if not self.is_plain_file:
            copy = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy.writelines(iter(self.read, b""))
            self._file, self.is_plain_file = copy, True
        self._file.seek(0)
        return self._file


def open_stream(source: Any, stack: ExitStack) -> Stream:
    """Opens a path, "-" or a file object. What comes back is not compressed, unless it is a workbook."""
    stream = _open(source, stack)
    for _ in range(MAX_COMPRESSION_LAYERS + 1):
        inner = _unpack(stream, stack)
        if inner is None:
            return stream
        stream = inner
    raise InputError(f"{stream.name}: compressed more than {MAX_COMPRESSION_LAYERS} times over, the limit")


def _open(source: Any, stack: ExitStack) -> Stream:
    if isinstance(source, io.TextIOBase):
        try:
            return Stream("the file", io.BytesIO(source.read().encode("utf-8-sig")), stack)
        except UnicodeError as error:
            raise InputError(f"the file is not valid text: {error}") from None
    if hasattr(source, "read"):
        return Stream("the file", source, stack)
    if source == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed")
        return Stream("standard input", sys.stdin.buffer, stack)
    try:
        file = stack.enter_context(open(source, "rb"))  # noqa: SIM115
    except (OSError, ValueError) as error:
        raise InputError(f"{os.fspath(source)}: {getattr(error, 'strerror', error)}") from None
    return Stream(os.fspath(source), file, stack)


def _unpack(stream: Stream, stack: ExitStack) -> Stream | None:
    for codec, (magic, opener) in _CODECS.items():
        if re.match(magic, stream.head):
            return Stream(stream.name, stack.enter_context(opener(stream)), stack, codec)
    if stream.head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in stream.head[:257]:
        raise InputError(f"{stream.name}: this is a tar archive; unpack it first")
    if not stream.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    file = stream.seekable_file()
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
        names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX/)|/$", name)]
        if any(name.startswith("xl/") for name in names):
            return None
        names = [name for name in names if os.path.basename(name) in _STOP_VISITS] or names
        member = stack.enter_context(archive.open(names[0])) if len(names) == 1 else None
    except DAMAGE as error:
        raise InputError(
            f"{stream.name}: the zip archive or workbook is cut short or damaged: {error}"
        ) from None
    if member is None:
        raise InputError(
            f"{stream.name}: a zip archive must hold one file or be an Excel workbook, "
            f"but this holds {len(names)} files: {names[:5]}; unpack it, and name the folder"
        )
    return Stream(stream.name, member, stack, "zip")
