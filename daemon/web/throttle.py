"""Slows down the guessing of passwords.

The failures of an address and those of a name both lengthen the wait, but it always runs from the
caller's own last failure. So guessing at a name from elsewhere cannot keep its owner out.
"""

import time
from collections.abc import Callable, Hashable
from ipaddress import ip_network
from typing import Any, NamedTuple

_FREE_FAILURES, _LONGEST_WAIT_S, _FORGOTTEN_AFTER_S = 5, 60, 900
_MOST_KEPT = 4096


class _Failures(NamedTuple):
    times: int = 0
    last_s: float = float("-inf")


class Throttle:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._of_callers: dict[Hashable, _Failures] = {}
        self._of_names: dict[Hashable, _Failures] = {}
        self._proven: dict[Hashable, None] = {}  # names, with an address they have logged in from

    def wait_s(self, name: str, address: str) -> float:
        own = self._recent(self._of_callers, self._caller(name, address))
        excess = max(own.times, self._recent(self._of_names, name).times) - _FREE_FAILURES
        if excess < 0 or not own.times:
            return 0
        return max(0, own.last_s + min(2 << min(excess, 10), _LONGEST_WAIT_S) - self._clock())

    def fail(self, name: str, address: str) -> None:
        for table, key in (self._of_callers, self._caller(name, address)), (self._of_names, name):
            _put(table, key, _Failures(self._recent(table, key).times + 1, self._clock()))

    def succeed(self, name: str, address: str) -> None:
        """The address keeps its count, or a viewer could log in between guesses at an operator."""
        _put(self._proven, (name, address), None)
        self._of_callers.pop((name, address), None)

    def _caller(self, name: str, address: str) -> Hashable:
        if (name, address) in self._proven:
            return name, address
        # One machine can take any address of its IPv6 network.
        return ip_network((address, 64), strict=False) if ":" in address else address

    def _recent(self, table: dict[Hashable, _Failures], key: Hashable) -> _Failures:
        found = table.get(key, _Failures())
        return found if self._clock() - found.last_s < _FORGOTTEN_AFTER_S else _Failures()


def _put(table: dict[Hashable, Any], key: Hashable, value: Any) -> None:
    table.pop(key, None)
    table[key] = value
    if len(table) > _MOST_KEPT:
        del table[next(iter(table))]
