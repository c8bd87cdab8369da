"""A receiver of webhooks on loopback, which checks each request with the official package."""

import json
import socket
import threading
from base64 import b64encode
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook

from tests.support.processes import free_port
from tests.support.streams import by_pool

SECRET = "whsec_" + b64encode(b"a secret only for these tests").decode()


def entry(folder, name, url, **fields):
    """The text of one `[[webhook]]`, for a file in this folder."""
    (folder / "secret").write_text(SECRET + "\n")
    fields = {"name": name, "url": url, "secret_file": "secret"} | fields
    return "[[webhook]]\n" + "".join(f"{key} = {json.dumps(fields[key])}\n" for key in fields)


def write_file(folder, **urls):
    path = folder / "webhooks.toml"
    path.write_text("".join(entry(folder, name, url) for name, url in urls.items()))
    return path


@dataclass
class Request:
    id: str
    body: bytes
    change: dict
    headers: dict


class Receiver:
    """It holds its port from the start, but refuses connections unless it is started.

    `answer` gives a request's status, or the status and headers, or None to close the connection.
    """

    def __init__(self, answer=lambda request: 204, tls=None):
        self.answer, self.requests, self.taken = answer, [], []
        self._tls, self._server, self._connections = tls, None, []
        self.port = free_port()
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}/hook"

    def start(self):
        self._server = server = _Server(("127.0.0.1", self.port), _Handler)
        server.receiver = self
        if self._tls:
            server.socket = self._tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.socket.close()
            self._server = None
        while self._connections:
            with suppress(OSError):
                self._connections.pop().shutdown(socket.SHUT_RDWR)

    close = stop

    @property
    def changes(self):
        """By pool, in the order of arrival, as a receiver has them that drops repeats by id."""
        return by_pool({request.id: request.body for request in list(self.taken)}.values())


class _Server(ThreadingHTTPServer):
    request_queue_size = 64


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        self.server.receiver._connections.append(self.connection)
        with suppress(OSError):
            super().handle()

    def do_POST(self):
        receiver, length = self.server.receiver, int(self.headers["Content-Length"])
        if len(body := self.rfile.read(length)) < length:
            raise ConnectionError
        change = Webhook(SECRET).verify(body, dict(self.headers))
        request = Request(self.headers["webhook-id"], body, change, dict(self.headers))
        receiver.requests.append(request)
        if (answer := receiver.answer(request)) is None:
            raise ConnectionError
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        if status < 300:
            receiver.taken.append(request)
        self.send_response(status)
        for name, value in ({"Content-Length": "0"} | headers).items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass
