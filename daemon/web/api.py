"""What each path of the API gives. docs/http.md describes them."""

import threading
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from ...pipeline.explain.vertex import explain
from ...storage.archive.episodes import Search
from ...storage.archive.readings import find_readings
from ...storage.errors import StoreError
from ..alarms.decisions import Request, UnavailableError
from ..archive.queries import as_lines, choice_of, past_actions, past_events
from ..set_aside import SetAside
from ..text.explanations import with_account
from .calls import Call, Endpoint, NotFoundError, Options
from .state import Query, page_of_state
from .views.endpoints import PAGE_ENDPOINTS

Limit = Annotated[int, Meta(ge=1, le=10_000)]

_EXPLAIN_TIMEOUT_S = 20
_explaining = threading.Lock()  # so that updates never wait behind several


class _StateOptions(Options):
    type: Literal["violation", "fix", "prediction"] | None = None
    rule: Annotated[str, Meta(max_length=200)] | None = None
    search: str = ""
    after: str = ""
    limit: Limit = 1000


def _state(call: Call, options: _StateOptions) -> Any:
    return page_of_state(call.desk.worker.store, Query(**msgspec.structs.asdict(options)))


class _ExplainOptions(Options):
    vertex: str


def _explain(call: Call, options: _ExplainOptions) -> Any:
    desk, worker = call.desk, call.desk.worker
    if not _explaining.acquire(timeout=_EXPLAIN_TIMEOUT_S):
        raise UnavailableError("the engine is busy; try again")
    try:
        found = desk.on_engine(lambda: explain(worker.engine, options.vertex, worker.passed_s))
    finally:
        _explaining.release()
    if not found:
        raise NotFoundError("there is no such vertex")
    return with_account(found)


class _SetAsideOptions(Options):
    name: str | None = None


def _set_aside(call: Call, options: _SetAsideOptions) -> Any:
    kept = SetAside(call.store)
    if options.name is None:
        return {"messages": [each._asdict() for each in kept.listing()]}
    if (payload := kept.read(options.name)) is None:
        raise NotFoundError("no message of that name is kept")
    return msgspec.Raw(payload)


class _HistoryOptions(Options):
    vertex: str | None = None
    rule: str | None = None
    type: Literal["violation", "fix"] | None = None
    since: float | None = None
    until: float | None = None
    before: Annotated[int, Meta(ge=0, le=2**62)] | None = None
    limit: Limit = 100


def _history(call: Call, options: _HistoryOptions) -> Any:
    historian, search = call.desk.historian, Search(**msgspec.structs.asdict(options))
    historian.flush(1)
    try:
        actions = past_actions(historian.folder, search) if options.before is None else []
        return past_events(historian.folder, search) | {"actions": actions}
    except StoreError as error:
        raise UnavailableError(str(error)) from None


class _ReadingsOptions(Options):
    vertex: str
    attr: str | None = None
    since: float | None = None
    until: float | None = None
    limit: Limit = 1000


def _readings(call: Call, options: _ReadingsOptions) -> Any:
    choice = choice_of([options.vertex], options.attr, options.since, options.until)
    found = find_readings(call.desk.historian.folder, choice)
    newest = found.at(found.rows["ts"].argsort(kind="stable")[-options.limit :])
    return {"readings": [*as_lines(newest)], "count": len(found.rows)}


def _act(call: Call, request: Request) -> Any:
    assert call.who
    return call.desk.act(request, call.who)


ENDPOINTS: dict[tuple[str, str], Endpoint] = {
    ("GET", "/api/status"): Endpoint(lambda call, _: call.health.status()),
    ("GET", "/api/state"): Endpoint(_state, _StateOptions),
    ("GET", "/api/explain"): Endpoint(_explain, _ExplainOptions),
    ("GET", "/api/set-aside"): Endpoint(_set_aside, _SetAsideOptions),
    ("GET", "/api/history"): Endpoint(_history, _HistoryOptions),
    ("GET", "/api/readings"): Endpoint(_readings, _ReadingsOptions),
    ("POST", "/api/actions"): Endpoint(_act, Request, "operator"),
    **PAGE_ENDPOINTS,
}
