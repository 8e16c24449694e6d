"""The tables [[notify]] and [[alertmanager]] of the configuration."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import msgspec
from msgspec import Meta, field

_Text = Annotated[str, Meta(max_length=4096)]
_RANKS = {"info": 0, "warning": 1, "critical": 2}
_OWN_LABELS = "alertname", "rule", "vertex", "severity"

FILE_PART = re.compile(r"\$\{file:([^}]+)\}")


class Destination(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    table: ClassVar[str]

    url: _Text = ""
    url_file: _Text = ""
    name: Annotated[str, Meta(max_length=60)] = ""
    severity: Literal["info", "warning", "critical"] = "warning"
    rules: list[_Text] | None = None
    except_rules: list[_Text] = field(default_factory=list)
    wait_s: Annotated[float, Meta(ge=0, le=3600)] = 5
    link: Annotated[str, Meta(max_length=200)] = ""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"

    def takes(self, rule: str, severity: str) -> bool:
        is_chosen = (self.rules is None or rule in self.rules) and rule not in self.except_rules
        return is_chosen and _RANKS[severity] >= _RANKS[self.severity]

    def within(self, folder: Path) -> Self:
        """Return it with absolute paths."""
        url = FILE_PART.sub(lambda part: f"${{file:{folder / part[1]}}}", self.url)
        url_file = self.url_file and str(folder / self.url_file)
        return msgspec.structs.replace(self, url=url, url_file=url_file)

    def fault(self) -> tuple[str, str] | None:
        """Return a setting and what is wrong with it. Neither quotes a value."""
        if bool(self.url) == bool(self.url_file):
            return "url", "or `url_file` must be set, and not both"
        if "://" in self.url_file:
            return "url_file", "must name a file that holds the URL"
        for name in "url", "url_file", "name", "link":
            if not getattr(self, name).isprintable():
                return name, "holds a control character"
        if self.link and not re.fullmatch(r"https?://[^\s@]+", self.link):
            return "link", 'must be the address of the page, such as "http://box:9464"'
        if self.rules == []:
            return "rules", "names no rule; leave it out to be told of all"
        return None


class Notify(Destination, frozen=True):
    table = "notify"

    interval_s: Annotated[float, Meta(ge=0.1, le=86_400)] = 60


class Alertmanager(Destination, frozen=True):
    table = "alertmanager"

    labels: dict[str, _Text] = field(default_factory=dict)

    def fault(self) -> tuple[str, str] | None:
        if any(name in _OWN_LABELS for name in self.labels):
            return "labels", f"cannot set {', '.join(_OWN_LABELS)}"
        if not all(re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) for name in self.labels):
            return "labels", "takes names of letters, digits and _"
        return super().fault()


def fault_among(destinations: Sequence[Destination]) -> tuple[str, str, int] | None:
    """Return a setting, what is wrong with it, and the number of its table."""
    names = names_of(destinations)
    for index, each in enumerate(destinations):
        is_taken = names[index] in names[:index]
        if fault := each.fault() or (is_taken and ("name", "is that of another destination")):
            return f"{each.table}.{fault[0]}", fault[1], _number(destinations, index)
    return None


def names_of(destinations: Sequence[Destination]) -> list[str]:
    """Return what the log, the status and the metrics call them."""
    return [e.name or f"{e.table} {_number(destinations, n)}" for n, e in enumerate(destinations)]


def _number(destinations: Sequence[Destination], index: int) -> int:
    return sum(each.table == destinations[index].table for each in destinations[: index + 1])
