"""What a path of the API is given, and how it is declared."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from ..alarms.decisions import UnavailableError
from ..alarms.desk import Desk
from ..health import Health
from .accounts import Role


class NotFoundError(Exception):
    pass


class Options(msgspec.Struct, forbid_unknown_fields=True):
    """The parameters of a GET, or the JSON body of a POST."""


class Call(NamedTuple):
    health: Health
    store: Path
    who: str | None  # the user or the token; a POST always has one

    @property
    def desk(self) -> Desk:
        if not self.health.desk:
            raise UnavailableError("starclean is starting")
        return self.health.desk


class Endpoint(NamedTuple):
    """`answer` returns what is sent as JSON. It raises InputError for status 400, NotFoundError
    for 404 and UnavailableError for 503."""

    answer: Callable[[Call, Any], Any]
    options: type = Options
    role: Role = "viewer"  # the least that it takes
