"""The HTTP server. It has an event loop of its own, so neither a step nor the broker holds it up.

A connection takes no thread, not even for its TLS handshake, so a slow one delays no other.
"""

import asyncio
import logging
import socket
import ssl
import threading
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from email.utils import formatdate
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote

from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPMessageDelegate, ResponseStartLine
from tornado.iostream import IOStream, SSLIOStream

from ...storage.errors import InputError
from .exchange import LARGEST_BODY, Answer, Request

Application = Callable[[Request], Awaitable[Answer]]

_MOST_CONNECTIONS = 128  # more than the lanes hold
_PATIENCE_S = 10  # for a request's head, and again for its body
_MOST_BYTES_READ = 1 << 24  # up to here, a body that is too large gets an answer in words


def bound(host: str, port: int) -> socket.socket:
    """Port 0 is any free one."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        listener.listen(_MOST_CONNECTIONS)
    except (OSError, TypeError) as error:
        listener.close()
        raise InputError(f"cannot serve /metrics on {host}:{port}: {error}") from None
    listener.setblocking(False)
    return listener


class Server(HTTPServer):
    """At its limit it ends a connection, so that idle ones cannot shut out a probe."""

    def initialize(self, application: Application, tls: ssl.SSLContext | None) -> None:  # pyright: ignore[reportIncompatibleMethodOverride]
        super().initialize(
            self,
            ssl_options=tls,
            idle_connection_timeout=_PATIENCE_S,
            body_timeout=_PATIENCE_S,
            max_body_size=_MOST_BYTES_READ,
            max_buffer_size=2 * LARGEST_BODY,
        )
        self._application = application
        self._peers: dict[IOStream, str] = {}  # the one that has been quiet longest comes first
        self._answering: dict[IOStream, asyncio.Task[None]] = {}

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        if len(self._peers) >= _MOST_CONNECTIONS:
            counts = Counter(self._peers.values())
            quiet = [each for each in self._peers if each not in self._answering] or self._peers
            ended = max(quiet, key=lambda each: counts[self._peers[each]])
            del self._peers[ended]
            ended.close()
        self._peers[stream] = address[0]
        super().handle_stream(stream, address)

    def on_close(self, server_conn: Any) -> None:
        self._peers.pop(server_conn.stream, None)
        super().on_close(server_conn)

    def start_request(self, server_conn: Any, request_conn: Any) -> HTTPMessageDelegate:
        stream = server_conn.stream

        def begin(request: Request) -> None:
            if stream in self._peers:
                self._peers[stream] = self._peers.pop(stream)
                self._answering[stream] = asyncio.create_task(respond(request))

        async def respond(request: Request) -> None:
            try:
                status, body, headers = await self._application(request)
            finally:
                del self._answering[stream]
            more = {"Content-Length": str(len(body)), "Date": formatdate(usegmt=True)}
            request_conn.write_headers(
                ResponseStartLine("HTTP/1.1", status, HTTPStatus(status).phrase),
                HTTPHeaders({**headers, **more}),
                body * (request.method != "HEAD"),
            )
            request_conn.finish()

        return _Reader(self._peers.get(stream, ""), isinstance(stream, SSLIOStream), begin)


class _Reader(HTTPMessageDelegate):
    def __init__(self, peer: str, has_tls: bool, deliver: Callable[[Request], None]) -> None:
        self._origin, self._deliver, self._body = (peer, has_tls), deliver, bytearray()

    def headers_received(self, start_line: Any, headers: HTTPHeaders) -> None:
        path, _, query = start_line.path.partition("?")
        path = "/" + path.lstrip("/") if path.startswith("//") else path
        self._head = start_line.method, unquote(path), query, headers

    def data_received(self, chunk: bytes) -> None:
        self._body += chunk[: LARGEST_BODY + 1 - len(self._body)]

    def finish(self) -> None:
        self._deliver(Request(*self._head, bytes(self._body), *self._origin))


@contextmanager
def running(server: Server, listener: socket.socket) -> Iterator[None]:
    logging.getLogger("tornado.general").setLevel(logging.ERROR)  # it warns of each bad client
    stop = Future[None]()

    async def serve() -> None:
        server.add_socket(listener)
        await asyncio.wrap_future(stop)
        server.stop()
        await server.close_all_connections()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set_result(None)
        thread.join(_PATIENCE_S)
