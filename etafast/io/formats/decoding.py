"""Turns a stream of text in any usual encoding into blocks of valid UTF-8."""

import codecs
from collections.abc import Iterator

from etafast._kernels.csv_records import is_plain_ascii
from etafast.io.formats.streams import Stream, StreamError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# As Windows does, give the five undefined bytes characters of their own, so that ids stay distinct.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def marked_encoding(head: bytes) -> tuple[str | None, int]:
    """The encoding that the first bytes give away, and the length of its mark."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 + 4 * min(even, odd):
        return ("utf-16-be" if even > odd else "utf-16-le"), 0
    return None, 0


def utf8_blocks(stream: Stream, encoding: str | None, notes: list[str]) -> Iterator[bytes]:
    """A fault is raised only after the text before it has been yielded, so that its line can be named."""
    marked, mark_size = marked_encoding(stream.head)
    encoding = marked if mark_size else encoding or marked
    stream.read(mark_size)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    utf8, settled = codecs.lookup(encoding or "utf-8").name == "utf-8", encoding is not None
    while True:
        block = stream.read()
        pending = decoder.getstate()[0]
        if utf8 and block and not pending and is_plain_ascii(block):
            yield block
            continue
        try:
            text = decoder.decode(block, final=not block)
            yield from _encoded(stream, text)
        except UnicodeDecodeError as error:
            if settled or _mostly_utf8(pending + block):
                yield from _encoded(stream, error.object[: error.start].decode(error.encoding, "replace"))
                raise StreamError(
                    stream.name,
                    f"byte 0x{error.object[error.start]:02X} is not valid {encoding or 'UTF-8'}: the file is "
                    "cut short or mixes encodings, or needs `encoding`",
                ) from None
            break
        except UnicodeError as error:
            raise StreamError(stream.name, f"not valid {encoding}: {error}; see `encoding`") from None
        if not block:
            return
        settled |= not text.isascii()
    notes.append(
        f"{stream.name} is not UTF-8, so it was read as Windows-1252; if ids look wrong, pass `encoding`"
    )
    block = pending + block
    while block:
        yield from _encoded(stream, codecs.charmap_decode(block, "strict", _WINDOWS_1252)[0])
        block = stream.read()


def _encoded(stream: Stream, text: str) -> Iterator[bytes]:
    before, nul, _ = text.partition("\0")
    yield before.encode()
    if nul:
        raise StreamError(stream.name, "a NUL byte: the file is damaged, or is not a table that can be read")


def _mostly_utf8(block: bytes) -> bool:
    """Whether faults are few beside valid characters outside ASCII, which a code page seldom forms."""
    text = block.decode("utf-8", "replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - faults > 3 * faults
