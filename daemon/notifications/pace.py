"""When a message may leave: a few at once, then one an interval, and seldom for what flaps."""

from collections.abc import Sequence

from ..alarms.board import SEVERITIES
from .ledger import Entry, Key

_BURST = 5
_MENTIONS_UNTIL_FLAPPING, _INTERVALS_FOR_FLAPPING = 3, 15


class Pace:
    """Each severity has an allowance of its own, so warnings never hold up what is critical."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s, self._held_s = interval_s, interval_s * _INTERVALS_FOR_FLAPPING
        self._paid_until_s: dict[str, float] = dict.fromkeys(SEVERITIES, float("-inf"))
        self._mentions: dict[Key, tuple[int, float]] = {}  # how many, and the time of the last
        self._last_s = float("-inf")

    def is_busy(self, now_s: float) -> bool:
        return now_s < self._last_s + self._interval_s

    def allows(self, news: Sequence[Entry], now_s: float) -> bool:
        credit_s = now_s + (_BURST - 1) * self._interval_s
        free = {severity for severity, paid_s in self._paid_until_s.items() if paid_s <= credit_s}
        return any(entry.severity in free and self._is_pressing(entry, now_s) for entry in news)

    def note_sent(self, news: Sequence[Entry], now_s: float) -> None:
        pressing = {entry.severity for entry in news if self._is_pressing(entry, now_s)}
        for severity in pressing:
            paid_s = max(self._paid_until_s[severity], now_s) + self._interval_s
            self._paid_until_s[severity] = min(paid_s, now_s + _BURST * self._interval_s)
        self._last_s, oldest_s = now_s, now_s - 2 * self._held_s
        self._mentions = {key: each for key, each in self._mentions.items() if each[1] > oldest_s}
        for entry in news:
            self._mentions[entry.key] = self._mentions.get(entry.key, (0,))[0] + 1, now_s

    def _is_pressing(self, entry: Entry, now_s: float) -> bool:
        count, last_s = self._mentions.get(entry.key, (0, 0))
        return count < _MENTIONS_UNTIL_FLAPPING or now_s >= last_s + self._held_s
