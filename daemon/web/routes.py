"""What each path gives. docs/http.md describes them."""

import logging
from collections.abc import Iterable
from http import HTTPStatus
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec
from prometheus_client import make_wsgi_app

from ...storage.errors import InputError
from ..alarms.decisions import UnavailableError
from ..health import Health
from ..monitoring.metrics import Metrics
from .api import ENDPOINTS
from .calls import Call, NotFoundError, Options
from .client import server_name

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/drawing.js": ("drawing.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_HEADERS = [
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
    (
        "Content-Security-Policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'",
    ),
]

log = logging.getLogger("starclean")


class _Answer(NamedTuple):
    status: int
    kind: str
    body: bytes


class Routes:
    """A WSGI application."""

    def __init__(self, metrics: Metrics, health: Health, store: Path) -> None:
        self._headers = [*_HEADERS, ("Server", server_name(store))]
        self._health, self._store = health, store
        self._exposition = make_wsgi_app(metrics.registry)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path, method = environ["PATH_INFO"], environ["REQUEST_METHOD"]
        if path == "/metrics":
            return self._exposition(environ, start_response)
        try:
            answer = _error(405, "this is read-only")
            if method in ("GET", "HEAD"):
                answer = self._answer(path, environ.get("QUERY_STRING", ""))
        except InputError as error:
            answer = _error(400, str(error))
        except NotFoundError as error:
            answer = _error(404, str(error))
        except UnavailableError as error:
            answer = _error(503, str(error))
        except Exception:
            log.exception("cannot answer a request for %s", path[:200])
            answer = _error(500, "this has failed; the log says why")
        headers = [("Content-Type", f"{answer.kind}; charset=utf-8"), *self._headers]
        headers += [("Content-Length", str(len(answer.body))), ("Allow", "GET, HEAD")]
        start_response(f"{answer.status} {HTTPStatus(answer.status).phrase}", headers)
        return [answer.body * (method != "HEAD")]

    def _answer(self, path: str, query: str) -> _Answer:
        health = self._health
        if path == "/healthz":
            return _check(["the engine is stuck"] * health.is_stuck)
        if path == "/readyz":
            return _check(health.hindrances)
        if path in _FILES:
            name, kind = _FILES[path]
            return _Answer(200, kind, (resources.files(__package__ or "") / name).read_bytes())
        if endpoint := ENDPOINTS.get(("GET", path)):
            call = Call(health, self._store, who=None)
            query = "" if endpoint.options is Options else query
            return _json(200, endpoint.answer(call, _options(query, endpoint.options)))
        names = ",".join(dict.fromkeys(path.removeprefix("/api/") for _, path in ENDPOINTS))
        return _error(404, f"there are /, /metrics, /healthz, /readyz and /api/{{{names}}}")


def _options(query: str, kind: type) -> Any:
    try:  # WSGI hands over bytes as Latin-1
        given = dict(parse_qsl(query.encode("latin-1").decode(), errors="strict"))
        return msgspec.convert(given, kind, strict=False)
    except (UnicodeError, msgspec.ValidationError) as error:
        names = ", ".join(kind.__struct_fields__)
        raise InputError(f"{str(error)[:200]}; the parameters are: {names}") from None


def _check(faults: list[str]) -> _Answer:
    return _Answer(
        503 if faults else 200, "text/plain", "\n".join([*(faults or ["ok"]), ""]).encode()
    )


def _json(status: int, content: Any) -> _Answer:
    return _Answer(status, "application/json", msgspec.json.encode(content))


def _error(status: int, cause: str) -> _Answer:
    return _json(status, {"error": cause})
