"""The allowance for updates that come late, and the warnings about times that will not do."""

import logging
import time

from ...kernels.graph.pools import NO_TIME
from ...kernels.operators.series import IN_ORDER, PASSED_OVER

DEFAULT_LATENESS_S, MOST_LATENESS_S = 10, 86_400

_WARNING_EVERY_S = 600

log = logging.getLogger("starclean")


class Lateness:
    def __init__(self, allowance_s: int = DEFAULT_LATENESS_S) -> None:
        self.allowance_s = allowance_s
        self._warn_at: dict[str, float] = {}

    def oldest_s(self, heard_s: int) -> int:
        """Return the oldest second that a late update may have, after a message of this time."""
        return max(heard_s - self.allowance_s, NO_TIME)

    def warn_of_order(self, order: int) -> None:
        """`order` is as in kernels/operators/series.py."""
        if order != IN_ORDER:
            what = "pass over" if order == PASSED_OVER else "can misjudge"
            self._warn(
                f"rules on time {what} an update that is more than {self.allowance_s} s behind the "
                "latest `ts`; put updates in order of time, or allow more lateness"
            )

    def warn_of_time_ahead(self) -> None:
        self._warn("a `ts` is ahead of this box's clock, so rules on time take it as of now")

    def _warn(self, text: str) -> None:
        if time.monotonic() >= self._warn_at.get(text, 0):
            self._warn_at[text] = time.monotonic() + _WARNING_EVERY_S
            log.warning("%s", text)
