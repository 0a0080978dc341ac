"""Small maps, a command runner, and a relay that stands between etafast and the real OSRM."""

import http.client
import threading
from contextlib import closing, contextmanager, suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from etafast.cli import main


def run(capsys, *arguments):
    """A command's exit status, and what it printed on standard output and standard error."""
    return main([str(argument) for argument in arguments]), *capsys.readouterr()


def osm_xml(nodes, ways):
    """`nodes` maps ids to (lat, lon). A way is its node ids and its tags."""
    lines = [f'<node id="{k}" version="1" lat="{lat}" lon="{lon}"/>' for k, (lat, lon) in nodes.items()]
    for number, (refs, tags) in enumerate(ways, 1):
        inner = [f'<nd ref="{ref}"/>' for ref in refs] + [f'<tag k="{k}" v="{v}"/>' for k, v in tags.items()]
        lines.append(f'<way id="{number}" version="1">{"".join(inner)}</way>')
    return '<osm version="0.6">\n' + "\n".join(lines) + "\n</osm>\n"


def get(url, path):
    """The status and the body of a server's answer."""
    with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read()


@contextmanager
def relay(url, behave):
    """Serves on the loopback address, and yields its URL.

    `behave(request, forward)` returns a status and a body, or None to hang up. `forward(path)` asks OSRM.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if (answer := behave(self, partial(get, url))) is not None:
                with suppress(ConnectionError):  # the command may have given up
                    self.send_response(answer[0])
                    self.end_headers()
                    self.wfile.write(answer[1])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()
