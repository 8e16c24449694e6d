"""What the engine is busy with, and warnings of work that will be long or large.

Like the log, there is one of it for the process. Any thread may read it, and no result rests on it.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from .memory_limit import room_bytes
from .rules.spelling import expression_in_rule, name_in_rule
from .rules.syntax import Read, is_hidden

LONG_WORK_ROWS = 100_000_000  # of stage 2: about five seconds

_MOST_NAMED, _SAMPLE, _FEWEST_WITH_SHARE = 3, 100_000, 100
_FEWEST_KEPT_BYTES, _LARGE_KEPT_BYTES = 32 << 20, 1 << 30

log = logging.getLogger("starclean")


@dataclass(slots=True)
class Work:
    rules: Sequence[str]
    doing: str
    total: int = 0  # if it is known
    done: int = 0

    def extrapolated(self, count: int) -> int:
        """Return what a count so far will be at the end, once it is large enough to tell."""
        return count * self.total // self.done if count > _SAMPLE and self.done else count

    def __str__(self) -> str:
        share = ""
        if self.total >= _FEWEST_WITH_SHARE:
            share = f", {min(100 * self.done // self.total, 99)}% of {self.total:,}"
        return f"{self.doing}{f' for {named(self.rules)}' if self.rules else ''}{share}"


def named(rules: Sequence[str]) -> str:
    """An aggregate runs as a rule that is named after its own text."""
    names = [*dict.fromkeys(rules)]
    shown = [
        expression_in_rule(Read("", name)) if is_hidden(name) else name_in_rule(name)
        for name in names[:_MOST_NAMED]
    ]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    kind = "aggregate" if all(map(is_hidden, names)) else "rule"
    return f"the {kind}{'s' * (len(names) > 1)} {', '.join(shown)}{more}"


class Activity:
    def __init__(self) -> None:
        self.step_began_s: float | None = None  # by `time.perf_counter`; None between steps
        self.work = Work((), "reading")
        self.deduced = 0  # edges, in this step
        self.forget_warnings()

    def forget_warnings(self) -> None:
        self.warnings: dict[tuple[str, str], str] = {}  # is replaced as a whole
        self._warned: dict[tuple[str, str], int] = {}

    def will_compare(self, rule: str, pairs: int) -> None:
        if self._is_news((rule, "pairs"), pairs):
            self._warn(
                (rule, "pairs"),
                f"{named([rule])} compares about {_rounded(pairs)} pairs of vertices, which can "
                "take long; to compare fewer, join them on a shared vertex or an equal attribute, "
                "or put a tighter limit on their distance, difference or similarity in `where`",
            )

    def will_keep(self, rules: Sequence[str], count: int, what: str, each_bytes: int) -> None:
        """Warn if so many more things take a large part of the memory that is left."""
        size, key = count * each_bytes, ("\n".join(rules), what)
        if size < _FEWEST_KEPT_BYTES or size < min(_LARGE_KEPT_BYTES, (room := room_bytes()) // 2):
            return
        if self._is_news(key, count):
            self._warn(
                key,
                f"{named(rules)} will keep about {_rounded(count)} {what} in memory, which takes "
                f"about {_rounded(size >> 20)} MB, and {max(room, 0) >> 20:,} MB are free",
            )

    def _is_news(self, key: tuple[str, str], size: int) -> bool:
        if is_news := size > 3 * self._warned.get(key, 0):
            self._warned[key] = size
        return is_news

    def _warn(self, key: tuple[str, str], text: str) -> None:
        self.warnings = self.warnings | {key: text}
        log.warning("%s", text)


def _rounded(count: int) -> str:
    return f"{round(count, min(2 - len(str(count)), 0)):,}"


activity = Activity()
