"""A web server on loopback, for the files of a test."""

import re
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from pathlib import Path


class Handler(SimpleHTTPRequestHandler):
    def send_head(self):
        server, file = self.server, Path(self.translate_path(self.path))
        if server.token and server.token not in (self.headers["Authorization"] or "") + self.path:
            return self.send_error(403)
        if server.hides and not file.is_file():
            return self.send_error(403)
        if file.is_dir() and not server.lists:
            return self.send_error(404)
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if not (span and server.ranges and file.is_file()):
            return super().send_head()
        content = file.read_bytes()[int(span[1]) : int(span[2]) + 1]
        self.send_response(206)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        return BytesIO(content)

    def log_message(self, *args):
        pass


@contextmanager
def serving(folder, ranges=True, lists=True, token=None, hides=False):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.ranges, server.lists, server.token, server.hides = ranges, lists, token, hides
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
