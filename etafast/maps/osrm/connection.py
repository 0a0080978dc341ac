"""GET requests over one HTTP connection that is kept open.

The module `http.client` makes the connection. Its own requests cost a sixth as much processor time as OSRM
takes to match a short trip, mostly in parsing the headers, so the exchange itself is done here.
"""

import http.client
import socket
from contextlib import suppress
from typing import IO, NamedTuple, cast

_LONGEST_LINE, _BLOCK = 1 << 16, 1 << 20


class Response(NamedTuple):
    """`headers` are in lower case."""

    status: int
    reason: str
    headers: dict[str, str]
    body: bytes


class Connection:
    """Opens when first used, and again after a failure. One thread uses it, and any may `interrupt` it."""

    def __init__(self, link: http.client.HTTPConnection, headers: dict[str, str]) -> None:
        self._link, self._headers = link, "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        self._stream: IO[bytes] | None = None

    @property
    def is_open(self) -> bool:
        """Whether an earlier request left it open."""
        return self._stream is not None

    def get(self, path: str) -> Response:
        """Raises OSError if the server does not answer in full."""
        try:
            if self._stream is None:
                self._link.connect()
                self._stream = cast(IO[bytes], self._link.sock.makefile("rb", 1 << 16))
            self._link.sock.sendall(f"GET {path} HTTP/1.1\r\n{self._headers}\r\n".encode())
            response = _response(self._stream)
        except (OSError, ValueError) as error:
            self.close()
            raise error if isinstance(error, OSError) else OSError("its answer is not HTTP") from None
        if response.headers.get("connection") == "close":
            self.close()
        return response

    def interrupt(self) -> None:
        """Makes a request that is under way fail."""
        with suppress(OSError, AttributeError):
            self._link.sock.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Closes the socket."""
        if self._stream is not None:
            self._stream.close()
        self._link.close()
        self._stream = None


def _response(stream: IO[bytes]) -> Response:
    code = 100
    while code < 200:  # such answers only announce the real one
        _, status, reason = f"{_line(stream)} ".split(" ", 2)
        code, headers = int(status), _headers(stream)
    if headers.get("transfer-encoding") == "chunked":
        chunks = []
        while size := int(_line(stream).partition(";")[0], 16):
            chunks.append(_exactly(size, stream))
            _line(stream)
        _headers(stream)
        body = b"".join(chunks)
    elif "content-length" in headers:
        body = _exactly(int(headers["content-length"]), stream)
    else:
        body = stream.read()
    return Response(code, reason.strip(), headers, body)


def _headers(stream: IO[bytes]) -> dict[str, str]:
    headers = {}
    while line := _line(stream):
        name, _, value = line.lower().partition(":")
        headers[name] = value.strip()
    return headers


def _line(stream: IO[bytes]) -> str:
    if not (line := stream.readline(_LONGEST_LINE)):
        raise ConnectionResetError("it closed the connection")
    return line.decode("latin-1").strip()


def _exactly(size: int, stream: IO[bytes]) -> bytes:
    """Reads a block at a time, so that a false length takes no memory."""
    blocks = []
    while size > 0:
        blocks.append(stream.read(min(size, _BLOCK)))
        if not blocks[-1]:
            raise ConnectionResetError("it closed the connection")
        size -= len(blocks[-1])
    return b"".join(blocks)
