"""A request and its answer, as the server and the routes hand them to each other."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

LARGEST_BODY = 1 << 17


class Request(NamedTuple):
    method: str
    path: str
    query: str  # its bytes as Latin-1
    headers: Mapping[str, str]  # the case of a name does not matter
    body: bytes  # one that is too large is cut just above LARGEST_BODY
    peer: str
    has_tls: bool


class Answer(NamedTuple):
    status: int
    body: bytes
    headers: Mapping[str, str]


class RefusedError(Exception):
    def __init__(self, status: int, cause: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(cause)
        self.answer = as_json({"error": cause}, status, headers)


def as_json(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Answer:
    kind = {"Content-Type": "application/json; charset=utf-8"}
    return Answer(status, msgspec.json.encode(content), {**kind, **(headers or {})})


def as_text(text: str, status: int = 200) -> Answer:
    return Answer(status, f"{text}\n".encode(), {"Content-Type": "text/plain; charset=utf-8"})
