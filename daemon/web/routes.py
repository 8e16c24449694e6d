"""From a request to an answer. docs/http.md describes the paths, and docs/access.md the logins."""

import logging
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import msgspec
from prometheus_client import make_wsgi_app

from ...storage.errors import InputError
from ..alarms.decisions import UnavailableError
from ..health import Health
from .api import ENDPOINTS
from .calls import Call, Endpoint, NotFoundError, Options
from .client import server_name
from .exchange import LARGEST_BODY, Answer, RefusedError, Request, as_json, as_text
from .gate import Gate, Login, token_of
from .lanes import Lane
from .origins import names_this_machine, refuse_other_sites

_KINDS = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".json": "application/json; charset=utf-8",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
}
_LOGIN, _LOGOUT = "/api/login", "/api/logout"
_MISDIRECTED = "Ask for localhost or 127.0.0.1. A proxy must put one of them in `Host`."

log = logging.getLogger("starclean")


class Routes:
    """`local_host` is the name that is listened on, if that is a loopback address."""

    def __init__(
        self, health: Health, store: Path, gate: Gate, local_host: str | None, public_metrics: bool
    ) -> None:
        self._health, self._store, self._gate = health, store, gate
        self._local_host, self._has_public_metrics = local_host, public_metrics
        self._headers = _HEADERS | {"Server": server_name(store)}
        self._exposition = make_wsgi_app(health.metrics.registry)
        page = resources.files(__package__ or "") / "page"
        self._files = {f"/{file.name}": file for file in page.iterdir() if file.is_file()}
        self._files["/"] = self._files["/index.html"]
        self._monitoring, self._reads, self._writes = Lane(2, 16), Lane(8, 40), Lane(4, 16)

    async def __call__(self, request: Request) -> Answer:
        try:
            answer = await self._answer(request)
        except RefusedError as error:
            answer = error.answer
        except InputError as error:
            answer = _error(400, str(error))
        except NotFoundError as error:
            answer = _error(404, str(error))
        except UnavailableError as error:
            answer = _error(503, str(error))
        except Exception:
            log.exception("cannot answer a request for %s", request.path[:200])
            answer = _error(500, "this has failed; the log says why")
        allowed = {"Allow": ", ".join(_methods(request.path))}
        return answer._replace(headers={**self._headers, **allowed, **answer.headers})

    async def _answer(self, request: Request) -> Answer:
        path, gate = request.path, self._gate
        if path in ("/healthz", "/readyz"):
            _check_method(request)
            stuck = ["the engine is stuck"] * self._health.is_stuck
            faults = stuck if path == "/healthz" else self._health.hindrances
            return as_text("\n".join(faults), 503) if faults else as_text("ok")
        gate.accounts.refresh()
        if path == "/metrics":
            if gate.accounts.are_needed and not self._has_public_metrics:
                gate.admit(request, "viewer")
            return await self._monitoring.run(lambda: self._metrics(request))
        host = None if gate.accounts.are_needed else self._local_host
        if host and not names_this_machine(request, host):
            return as_text(_MISDIRECTED, 421)
        _check_method(request)
        if request.method == "POST":
            return await self._post(request)
        if file := self._files.get(path):
            kind = _KINDS.get(Path(file.name).suffix, "application/octet-stream")
            return Answer(200, file.read_bytes(), {"Content-Type": kind})
        if path == "/api/session":
            return gate.session(request)
        if endpoint := ENDPOINTS.get(("GET", path)):
            who = gate.admit(request, endpoint.role)
            options = _parameters("" if endpoint.options is Options else request.query, endpoint)
            lane = self._monitoring if path == "/api/status" else self._reads
            return await self._call(lane, endpoint, who, options)
        names = ",".join(dict.fromkeys(path.removeprefix("/api/") for _, path in ENDPOINTS))
        return _error(404, f"there are /, /metrics, /healthz, /readyz and /api/{{{names}}}")

    async def _post(self, request: Request) -> Answer:
        endpoint = ENDPOINTS.get(("POST", request.path))
        who = endpoint and self._gate.admit(request, endpoint.role)
        refuse_other_sites(request, has_token=token_of(request) is not None)
        if endpoint:
            return await self._call(self._writes, endpoint, who, _body(request, endpoint.options))
        if request.path == _LOGIN:
            return await self._gate.log_in(request, _body(request, Login))
        return self._gate.log_out(request)

    async def _call(self, lane: Lane, endpoint: Endpoint, who: str | None, options: Any) -> Answer:
        call = Call(self._health, self._store, who)
        return await lane.run(lambda: as_json(endpoint.answer(call, options)))

    def _metrics(self, request: Request) -> Answer:
        environ = {
            "REQUEST_METHOD": request.method,
            "PATH_INFO": request.path,
            "QUERY_STRING": request.query,
            "HTTP_ACCEPT": request.headers.get("Accept"),
            "HTTP_ACCEPT_ENCODING": request.headers.get("Accept-Encoding"),
        }
        head: list[Any] = []
        body = b"".join(self._exposition(environ, lambda *given: head.extend(given)))
        return Answer(int(head[0][:3]), body, dict(head[1]))


def _methods(path: str) -> list[str]:
    takes_post = path in (_LOGIN, _LOGOUT) or ("POST", path) in ENDPOINTS
    return ["GET", "HEAD"] * (not takes_post or ("GET", path) in ENDPOINTS) + ["POST"] * takes_post


def _check_method(request: Request) -> None:
    if request.method not in (methods := _methods(request.path)):
        raise RefusedError(405, "this takes a POST" if "POST" in methods else "this is read-only")


def _parameters(query: str, endpoint: Endpoint) -> Any:
    try:
        given = dict(parse_qsl(query.encode("latin-1").decode(), errors="strict"))
        return msgspec.convert(given, endpoint.options, strict=False)
    except (UnicodeError, msgspec.ValidationError) as error:
        raise _invalid(error, "parameters", endpoint.options) from None


def _body(request: Request, kind: type) -> Any:
    if request.headers.get("Content-Type", "").split(";")[0].strip().lower() != "application/json":
        raise RefusedError(415, "a POST needs the header `Content-Type: application/json`")
    if len(request.body) > LARGEST_BODY:
        raise RefusedError(413, f"the body is larger than {LARGEST_BODY >> 10} KB")
    try:
        return msgspec.json.decode(request.body or b"{}", type=kind)
    except (UnicodeError, RecursionError, msgspec.DecodeError) as error:
        raise _invalid(error, "fields", kind) from None


def _invalid(error: Exception, parts: str, kind: type) -> InputError:
    return InputError(f"{str(error)[:200]}; the {parts} are: {', '.join(kind.__struct_fields__)}")


def _error(status: int, cause: str) -> Answer:
    return as_json({"error": cause}, status)
