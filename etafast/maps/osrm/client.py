"""Requests to an OSRM server, from several threads, with time-outs and retries."""

import base64
import http.client
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

from etafast._runtime import thread_count
from etafast.errors import InputError
from etafast.maps.map_file import MapFile
from etafast.maps.osrm.answers import Answer, answer_reader
from etafast.maps.osrm.connection import Connection, Response
from etafast.maps.osrm.server import local_server

TIMEOUT = 30.0  # seconds of silence
RETRY_WAITS = (0.25, 1.0, 2.0)  # seconds before each further try
_LONGEST_WAIT = 60.0  # the most that a server's Retry-After may ask for
# So many requests a core keep a server busy while answers are being read. A user's server gets at most eight.
_CONNECTIONS_PER_CORE, _MOST_REMOTE_CONNECTIONS = 4, 8


class Client:
    """Talks to the one server that `url` names. It follows no redirect and uses no proxy.

    Attributes:
        pool: A thread for each connection.
        data: The folder that the server was started on, if it is ours.
    """

    def __init__(self, url: str, connections: int, data: Path | None = None) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if parts.scheme not in ("http", "https") or not parts.hostname or not re.fullmatch("[!-~]+", url):
                raise ValueError
            self._address = parts.hostname, parts.port or {"http": 80, "https": 443}[parts.scheme]
        except (ValueError, TypeError, AttributeError):
            raise InputError(f"`osrm` must be a URL such as http://127.0.0.1:5000, not {url!r}") from None
        self._kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        self._prefix, self._query = parts.path.rstrip("/"), parts.query and f"&{parts.query}"
        host = parts.netloc.rpartition("@")[2]
        self._headers = {"Host": host, "User-Agent": "etafast", "Accept-Encoding": "identity"}
        if parts.username:
            login = unquote(f"{parts.username}:{parts.password or ''}").encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        # Messages leave out a password or key.
        self.name = f"the OSRM server at {parts.scheme}://{host}{self._prefix}"
        self._connections: dict[int, Connection] = {}
        self._closed, self._read = threading.Event(), answer_reader()
        self.pool, self.data = ThreadPoolExecutor(connections), data

    def get(self, service: str, coordinates: str, options: str, codes: tuple[str, ...]) -> Answer:
        """Returns the server's answer if its code is "Ok" or one of `codes`, and raises otherwise."""
        path = f"{self._prefix}/{service}/v1/driving/{coordinates}?{options}{self._query}"
        for wait in (*RETRY_WAITS, None):
            try:
                response = self._exchange(path)
            except OSError as error:
                if self.data is not None and isinstance(error, ConnectionRefusedError):
                    raise  # our own server is gone, and nothing starts it again
                cause, asked = str(error) or type(error).__name__, ""
            else:
                if response.status != 429 and response.status < 500:
                    return self._answer(response, codes)
                cause = f"HTTP {response.status} {response.reason}"
                asked = response.headers.get("retry-after", "")
            if wait is None or self._closed.wait(
                min(float(asked), _LONGEST_WAIT) if asked.isdecimal() else wait
            ):
                break
        raise ConnectionError(f"{self.name} failed {len(RETRY_WAITS) + 1} times in a row: {cause}")

    def _exchange(self, path: str) -> Response:
        if (thread := threading.get_ident()) not in self._connections:
            self._connections[thread] = Connection(self._kind(*self._address, timeout=TIMEOUT), self._headers)
        connection = self._connections[thread]
        if connection.is_open:
            with suppress(ConnectionError):  # a server may close a connection that it has kept open
                return connection.get(path)
        if self._closed.is_set():
            raise ConnectionAbortedError
        return connection.get(path)

    def _answer(self, response: Response, codes: tuple[str, ...]) -> Answer:
        answer = Answer("TooBig") if response.status in (413, 414, 431) else self._read(response.body)
        if answer is None:
            raise InputError(
                f"{self.name} does not answer as OSRM does: HTTP {response.status} {response.reason}"
            )
        if answer.code != "Ok" and answer.code not in codes:
            raise InputError(f"{self.name} refused a request: {answer.code!r}, {answer.message!r}")
        return answer

    def close(self) -> None:
        """Abandons the requests under way, and ends the threads."""
        self._closed.set()
        self.pool.shutdown(wait=False, cancel_futures=True)
        for connection in list(self._connections.values()):
            connection.interrupt()
        self.pool.shutdown()
        for connection in self._connections.values():
            connection.close()


@contextmanager
def connect(file: MapFile, url: str | None, announce: Callable[[str], object]) -> Iterator[Client]:
    """A client of the user's server, or with no `url` of one that lasts as long as the block."""
    with ExitStack() as stack:
        connections, data = _CONNECTIONS_PER_CORE * thread_count(), None
        if url is None:
            url, data = stack.enter_context(local_server(file, announce))
        else:
            connections = min(connections, _MOST_REMOTE_CONNECTIONS)
        yield stack.enter_context(closing(Client(url, connections, data)))
