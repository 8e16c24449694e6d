"""How far the updates' time has come while none with a `ts` arrives."""

import logging
import time

from ..storage.disk.history import History
from ..storage.messages.clock import CURRENT_S
from .text.events import time_in_words

_FAR_BEHIND_S = 3600
_BACKLOG_BEGINS_S = 10  # by then, a broker has begun to send what it has kept

log = logging.getLogger("starclean")


class IdleClock:
    """Time goes on from the latest `ts` at the speed of the box's clock, once the allowance for
    lateness is over. Where no update has ever had a `ts`, it is the box's clock.

    At a site that `is_live`, devices send readings without a time, which are of the moment of their
    arrival. So time is never behind the box's clock there, once the broker's backlog is through.
    """

    def __init__(self, history: History) -> None:
        self._history, self._is_behind, self.is_live = history, False, False
        self._may_have_backlog, self._absence_s = False, 0.0
        self.hold()

    def hold(self) -> None:
        """Pause the detection of silence while input is blocked."""
        self.follow()
        unfinished_s = self._absence_s * self._may_have_backlog  # the link broke within a backlog
        self._held_s, self._absence_s = self._since_s, max(time.time() - self._from_s, unfinished_s)
        self._may_have_backlog = self._from_s > 0  # at a first start, the broker has kept nothing

    def rest(self) -> None:
        """No message has been waiting."""
        self._may_have_backlog &= not self._is_heard(_BACKLOG_BEGINS_S)

    def has_old_backlog(self, lateness_s: int) -> bool:
        """Tell whether the messages that come now may have waited long at the broker."""
        absence_s = self._absence_s - lateness_s * self._history.is_timed
        return self.is_live and self._may_have_backlog and absence_s > CURRENT_S

    def _is_heard(self, seconds: int) -> bool:
        return time.monotonic() - self._held_s >= seconds

    def follow(self) -> None:
        """A `ts` has just moved the clock."""
        self._from_s, self._since_s = self._history.now_s, time.monotonic()

    def warn_if_behind(self) -> None:
        was_behind, self._is_behind = self._is_behind, time.time() - self._from_s > _FAR_BEHIND_S
        if self._is_behind and not was_behind:
            log.warning(
                "the latest `ts` is %s, far behind this box's clock. Rules on time follow it, and "
                "will take the gap to a current `ts` for silence",
                time_in_words(self._from_s),
            )

    def reached_s(self, lateness_s: int) -> int:
        if not self._history.is_timed:
            return int(time.time())
        second = self._from_s + int(time.monotonic() - self._since_s)
        is_of_box = self.is_live and not self._may_have_backlog
        return max(second, int(time.time()) * is_of_box) - lateness_s

    def passed_s(self, lateness_s: int) -> int | None:
        """Return the last second that is over, or None while the broker may have a backlog."""
        return self.reached_s(lateness_s) - 1 if self._is_heard(lateness_s) else None
