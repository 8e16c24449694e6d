"""Keeps the session subscribed to what is wanted, as far as the broker grants it."""

import asyncio
import functools
import itertools
import math
import re
import time
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress

from ...storage.errors import printable
from ..sources.topics import covers, fewest_filters
from .connection import Connection, reason_of
from .packets import FIRST_FAILURE

HANGS_UP = "it hangs up, or does not answer"

_FILTERS_A_PACKET = 8  # AWS IoT takes no more
_PACKETS_AT_ONCE = 16
_LOSSES_FOR_SINGLES, _LOSSES_FOR_A_REFUSAL = 2, 3
_RETRY_S, _FIRST_REST_S, _MOST_DOUBLINGS = 15, 5, 7
_SHOWN_FILTERS, _SHOWN_LETTERS = 3, 100
_MOST_BYTES = 65_535
_UNSENDABLE = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")
_MISPLACED_WILDCARD = re.compile(r"[^/][+#]|\+[^/]|#.")


def is_valid_filter(name: str) -> bool:
    is_faulty = _UNSENDABLE.search(name) or _MISPLACED_WILDCARD.search(name)
    return not is_faulty and 0 < len(name.encode()) <= _MOST_BYTES


def rest_s(further_losses: int) -> int:
    """How long to do without what the broker hangs up on. Each try costs a connection."""
    return _FIRST_REST_S << min(further_losses, _MOST_DOUBLINGS)


class Subscriptions:
    def __init__(self, configured: list[str], former: list[str]) -> None:
        """`former` are no longer wanted, but the session may still have them."""
        self._configured, self._followed = configured, frozenset[str]()
        self._in_session = {*configured, *former}  # all that it may have
        self._granted: dict[str, int] = {}  # on this connection, with the QoS
        self._at_qos_0: set[str] = set()
        self.refused: dict[str, str] = {}  # filter -> why
        self._retry_at_s: dict[str, float] = {}
        self._changed = asyncio.Event()
        self._asking: list[str] = []  # still set if the connection was lost before the answer
        self._losses = 0  # of connections in a row, while asking
        self._blames = Counter[str]()  # those in which a filter was asked for alone

    def follow(self, filters: Collection[str]) -> None:
        if (followed := frozenset(filters)) != self._followed:
            self._followed = followed
            self._changed.set()

    @property
    def granted(self) -> list[str]:
        """Those of the configured filters that are."""
        return [name for name in dict.fromkeys(self._configured) if name in self._granted]

    @property
    def is_deaf(self) -> bool:
        return all(name in self.refused for name in self._configured)

    @property
    def problem(self) -> str | None:
        if not self.refused:
            return None
        causes = (f"{name[:_SHOWN_LETTERS]} ({why})" for name, why in self.refused.items())
        return f"the broker refuses a subscription to {_some(causes, len(self.refused))}"

    @property
    def warning(self) -> str | None:
        if not self._at_qos_0:
            return None
        names = _some(sorted(self._at_qos_0), len(self._at_qos_0))
        return f"the broker grants only QoS 0 for {names}, so their messages can be lost"

    async def begin(self, connection: Connection) -> None:
        """Subscribe a new connection to the configured filters."""
        self._learn_from_loss()
        self._granted = {}
        await self._subscribe_configured(connection)
        await self._drop_unwanted(connection, self._wanted())

    async def keep(self, connection: Connection) -> None:
        """Subscribe to the followed filters, take up changes, and ask again for what is refused."""
        while True:
            self._changed.clear()
            await self._subscribe_configured(connection)
            await self._subscribe(connection, wanted := self._wanted())
            await self._drop_unwanted(connection, wanted)
            self._losses = 0
            with suppress(TimeoutError):
                async with asyncio.timeout(_FIRST_REST_S if self.refused else None):
                    await self._changed.wait()

    def _learn_from_loss(self) -> None:
        """Some brokers hang up on a filter that they forbid, or on too many in one packet."""
        asked, self._asking = self._asking, []
        self._losses += bool(asked)
        if len(asked) == 1:
            self._blames.update(asked)
            if (further := self._blames[asked[0]] - _LOSSES_FOR_A_REFUSAL) >= 0:
                self._refuse(asked[0], HANGS_UP, rest_s(further))

    def _needed(self) -> list[str]:
        """Of the configured filters. A refused one covers no other."""
        usable = fewest_filters(name for name in self._configured if name not in self.refused)
        return [*usable, *(name for name in self._configured if name in self.refused)]

    def _wanted(self) -> list[str]:
        needed = self._needed()
        wide = tuple(name for name in needed if name not in self.refused)
        return [*needed, *_uncovered(self._followed, wide)]

    async def _subscribe_configured(self, connection: Connection) -> None:
        for _ in self._configured:  # each refusal can uncover others
            await self._subscribe(connection, needed := self._needed())
            if needed == self._needed():
                break

    async def _subscribe(self, connection: Connection, wanted: list[str]) -> None:
        now_s, fresh, singles = time.monotonic(), [], []
        for name in dict.fromkeys(wanted):
            if name in self._granted or now_s < self._retry_at_s.get(name, 0):
                continue
            if not is_valid_filter(name):
                self._refuse(name, "invalid filter", math.inf)
            elif name in self.refused or self._losses >= _LOSSES_FOR_SINGLES:
                singles.append(name)
            else:
                fresh.append(name)
        for some in _in_lots(fresh, _FILTERS_A_PACKET * _PACKETS_AT_ONCE):
            lots = _in_lots(some, _FILTERS_A_PACKET)
            await self._ask(connection, lots)
            # A broker may refuse a whole packet for the sake of one filter, or of their number.
            for lot in lots:
                singles += lot if len(lot) > 1 and self.refused.keys() >= {*lot} else []
        for name in singles:
            await self._ask(connection, [[name]])

    async def _ask(self, connection: Connection, lots: list[list[str]]) -> None:
        names = self._asking = [name for lot in lots for name in lot]
        self._in_session.update(names)
        async with asyncio.TaskGroup() as tasks:
            calls = [tasks.create_task(connection.subscribe(_as_sent(lot))) for lot in lots]
        self._asking = []
        for name, code in zip(names, (c for call in calls for c in call.result()), strict=True):
            if code >= FIRST_FAILURE:
                why = reason_of(code) if code > FIRST_FAILURE else "see its ACL"
                self._refuse(name, why, _RETRY_S)
                continue
            self._forget(name)
            self._granted[name] = code
            if not code:
                self._at_qos_0.add(name)

    async def _drop_unwanted(self, connection: Connection, wanted: list[str]) -> None:
        for name in self.refused.keys() - wanted:
            self._forget(name)
            self._in_session.discard(name)
        size = 1 if self._losses >= _LOSSES_FOR_SINGLES else _FILTERS_A_PACKET
        for lot in _in_lots(sorted(self._in_session.difference(wanted)), size):
            self._asking = lot
            await connection.unsubscribe(_as_sent(lot))
            self._asking = []
            self._in_session.difference_update(lot)
            for name in lot:
                self._forget(name)

    def _refuse(self, name: str, why: str, retry_s: float) -> None:
        self.refused[name], self._retry_at_s[name] = why, time.monotonic() + retry_s

    def _forget(self, name: str) -> None:
        for known in (self._granted, self.refused, self._retry_at_s, self._blames):
            known.pop(name, None)
        self._at_qos_0.discard(name)


@functools.lru_cache(1)
def _uncovered(names: frozenset[str], wide: tuple[str, ...]) -> list[str]:
    return sorted(name for name in names if not any(covers(own, name) for own in wide))


def _as_sent(names: list[str]) -> list[str]:
    """`$queue/` is EMQX's short form of this group, and other brokers know only the long one."""
    return [f"$share/{name}" if name.startswith("$queue/") else name for name in names]


def _in_lots(names: list[str], size: int) -> list[list[str]]:
    return [names[start : start + size] for start in range(0, len(names), size)]


def _some(texts: Iterable[str], count: int) -> str:
    more = f" and {count - _SHOWN_FILTERS:,} more" * (count > _SHOWN_FILTERS)
    return printable(", ".join(itertools.islice(texts, _SHOWN_FILTERS))) + more
