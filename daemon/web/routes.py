"""What each path gives. docs/http.md describes them."""

import logging
import threading
from collections.abc import Iterable
from concurrent.futures import Executor
from http import HTTPStatus
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec
from msgspec import Meta
from prometheus_client import make_wsgi_app

from ...pipeline.explain.vertex import explain
from ...storage.errors import InputError
from ..health import Health
from ..monitoring.metrics import Metrics
from ..set_aside import SetAside
from ..text.explanations import with_account
from ..worker import Worker
from .client import server_name
from .state import Query, page_of_state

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
_EXPLAIN_TIMEOUT_S = 20

log = logging.getLogger("starclean")


class _Answer(NamedTuple):
    status: int
    kind: str
    body: bytes


class _UnavailableError(Exception):
    pass


class _StateOptions(msgspec.Struct, forbid_unknown_fields=True):
    type: Literal["violation", "fix", "prediction"] | None = None
    rule: Annotated[str, Meta(max_length=200)] | None = None
    search: str = ""
    after: str = ""
    limit: Annotated[int, Meta(ge=1, le=10_000)] = 1000


class _ExplainOptions(msgspec.Struct, forbid_unknown_fields=True):
    vertex: str


class _SetAsideOptions(msgspec.Struct, forbid_unknown_fields=True):
    name: str | None = None


class Routes:
    """A WSGI application. `engine` is the engine's thread."""

    def __init__(self, metrics: Metrics, health: Health, engine: Executor, store: Path) -> None:
        self._headers = [*_HEADERS, ("Server", server_name(store))]
        self._health, self._engine, self._set_aside = health, engine, SetAside(store)
        self._exposition = make_wsgi_app(metrics.registry)
        self._explaining = threading.Lock()  # so that updates never wait behind several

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
        except _UnavailableError as error:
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
        match path:
            case "/healthz":
                return _check(["the engine is stuck"] * health.is_stuck)
            case "/readyz":
                return _check(health.hindrances)
            case "/api/status":
                return _json(200, health.status())
            case "/api/state":
                options = msgspec.structs.asdict(_options(query, _StateOptions))
                return _json(200, page_of_state(self._worker().store, Query(**options)))
            case "/api/explain":
                return self._explain(_options(query, _ExplainOptions).vertex)
            case "/api/set-aside":
                return self._kept(_options(query, _SetAsideOptions).name)
            case _ if path in _FILES:
                name, kind = _FILES[path]
                return _Answer(200, kind, (resources.files(__package__ or "") / name).read_bytes())
        return _error(
            404,
            "there are /, /metrics, /healthz, /readyz and /api/{status,state,explain,set-aside}",
        )

    def _kept(self, name: str | None) -> _Answer:
        if name is None:
            return _json(200, {"messages": [kept._asdict() for kept in self._set_aside.listing()]})
        if (payload := self._set_aside.read(name)) is None:
            return _error(404, "no message of that name is kept")
        return _Answer(200, "application/json", payload)

    def _worker(self) -> Worker:
        if not self._health.worker:
            raise _UnavailableError("starclean is starting")
        return self._health.worker

    def _explain(self, vertex: str) -> _Answer:
        worker, busy = self._worker(), _UnavailableError("the engine is busy; try again")
        if not self._explaining.acquire(timeout=_EXPLAIN_TIMEOUT_S):
            raise busy
        try:
            job = self._engine.submit(lambda: explain(worker.engine, vertex, worker.passed_s))
            try:
                found = job.result(_EXPLAIN_TIMEOUT_S)
            except TimeoutError:
                job.cancel()
                raise busy from None
        finally:
            self._explaining.release()
        return _json(200, with_account(found)) if found else _error(404, "there is no such vertex")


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
