"""The start tags of an XML stream, within limits on depth and size, and with no entity ever expanded."""

import re
from collections.abc import Iterator
from typing import NoReturn
from xml.parsers import expat

from etafast.errors import InputError
from etafast.io.formats.decoding import marked_encoding, utf8_blocks
from etafast.io.formats.streams import Stream, StreamError
from etafast.io.limits import MAX_LINE_BYTES, MAX_XML_DEPTH

# The depth (0 for the root), name, attributes and line of an element.
Tag = tuple[int, str, dict[str, str], int]
TEXT_TAG = "#text"


def is_xml(head: bytes) -> bool:
    encoding, mark_size = marked_encoding(head)
    start = head[mark_size:].decode(encoding or "latin-1", "ignore")
    return re.match(r"\s*<(\?xml|!--|!DOCTYPE|[\w:.-]+(\s+[\w:.-]+\s*=|\s*/?>\s*(<|$)))", start) is not None


def start_tags(stream: Stream, notes: list[str], with_text: bool = False) -> Iterator[Tag]:
    """With `with_text`, an element's text comes as children whose name and attribute are TEXT_TAG."""
    parser = expat.ParserCreate("utf-8")
    tags: list[Tag] = []
    depth = fed = 0

    def refuse(cause: str) -> NoReturn:
        raise InputError(f"{stream.name}, line {parser.CurrentLineNumber}: {cause}") from None

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if depth >= MAX_XML_DEPTH:
            refuse(f"the XML is nested more than {MAX_XML_DEPTH} deep, the limit")
        tags.append((depth, name, attributes, parser.CurrentLineNumber))
        depth += 1

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    def doctype(_: str, system: str | None, public: str | None, has_subset: int) -> None:
        if has_subset or system or public:
            refuse("a DOCTYPE can declare entities, and XML entities are never expanded; remove it")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = doctype
    if with_text:
        parser.CharacterDataHandler = lambda text: tags.append((depth, TEXT_TAG, {TEXT_TAG: text}, 0))
    try:
        for block in utf8_blocks(stream, _declared_encoding(stream), notes):
            parser.Parse(block, False)
            fed += len(block)
            if fed - parser.CurrentByteIndex > MAX_LINE_BYTES:
                refuse(f"the tag is too long: the limit is {MAX_LINE_BYTES >> 20} MiB")
            yield from tags
            tags.clear()
        parser.Parse(b"", True)
        yield from tags
    except StreamError as error:
        refuse(error.cause)
    except expat.ExpatError as error:
        refuse(f"the XML is cut short or malformed: {expat.ErrorString(error.code)}")


def _declared_encoding(stream: Stream) -> str | None:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", stream.head)
    if declared is None:
        return None
    name = declared[1].decode()
    try:
        # That the declaration could be read as ASCII rules out UTF-16, whatever it says.
        return name if "<".encode(name) == b"<" else None
    except (LookupError, UnicodeError):
        raise InputError(f"{stream.name}, line 1: the XML declares an unknown encoding, {name!r}") from None
