"""An HTTP and an SMTP server on loopback that keep what they are sent."""

import email
import email.policy
import socketserver
import threading
from collections import namedtuple
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler

Post = namedtuple("Post", "path headers body")


class _Http(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        status = self.server.statuses.get(self.path, 200)
        self.server.got.append(Post(self.path, dict(self.headers), body))
        if status is None:
            self.server.closing.wait()
            return
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass


class _Smtp(socketserver.StreamRequestHandler):
    """The least of RFC 5321. Its one unknown recipient is `nobody`."""

    def handle(self):
        self.wfile.write(b"220 test\r\n")
        while (line := self.rfile.readline().upper()) and not line.startswith(b"QUIT"):
            if line.startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.got.append(email.message_from_bytes(text, policy=email.policy.default))
            self.wfile.write(b"550 unknown\r\n" if b"<NOBODY@" in line else b"250 ok\r\n")
        self.wfile.write(b"221 bye\r\n")


@contextmanager
def _serving(handler):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.got, server.statuses, server.closing = [], {}, threading.Event()
        server.address = f"127.0.0.1:{server.server_address[1]}"
        server.at = lambda path: [post for post in server.got if post.path == path]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()


def http_receiver():
    """`.statuses` gives a path another answer than 200. With None, it never answers."""
    return _serving(_Http)


def smtp_receiver():
    return _serving(_Smtp)
