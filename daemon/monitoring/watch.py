"""Says what the engine is busy with, when its steps are slow. So no wait is a silent one."""

import logging
import sys
import threading
import time
from collections import deque

_LOOK_EVERY_S, _SLOW_STEP_S = 0.25, 0.1
_LOOKS_KEPT = 8
_WEIGHT_OF_THE_REST = 0.5  # of a command's time, beside its slow steps
_FIRST_WORD_S, _WORD_EVERY_S = 2.0, 10.0  # of CPU time, so that a busy machine makes no noise

log = logging.getLogger("starclean")


class Watch:
    def __init__(self) -> None:
        self.busy: str | None = None  # what holds the engine up now
        self.rules: tuple[str, ...] = ()  # whose work that is
        self.step_s = 0.0  # how long the present step has taken
        self._looks = deque[tuple[str, ...] | None](maxlen=_LOOKS_KEPT)
        self._cpu_s, self._slow_s, self._next_word_s = time.process_time(), 0.0, _FIRST_WORD_S
        self._since_s = 0.0
        self._waited_since_s: float | None = None

    def expect_an_end(self) -> None:
        """Someone waits for the whole command, so quick steps and the work between them add up."""
        self._waited_since_s = time.perf_counter()

    def start(self) -> None:
        threading.Thread(target=self._keep_looking, name="starclean-watch", daemon=True).start()

    def _keep_looking(self) -> None:
        while True:
            time.sleep(_LOOK_EVERY_S)
            # Many commands never load the engine, and this thread must not load it for them.
            if hasattr(sys.modules.get("starclean.pipeline.activity"), "activity"):
                self.look()

    def look(self) -> None:
        activity = sys.modules["starclean.pipeline.activity"].activity
        jit = sys.modules["starclean.kernels.jit"]
        began_s, work, now_s = activity.step_began_s, activity.work, time.perf_counter()
        before_s, self._cpu_s = self._cpu_s, time.process_time()
        self.step_s = 0.0 if began_s is None else now_s - began_s
        weight = 1.0 if self.step_s > _SLOW_STEP_S else _WEIGHT_OF_THE_REST
        is_slow = not jit.is_compiling and (self.step_s > _SLOW_STEP_S or self._waited_since_s)
        self._looks.append(tuple(work.rules) if is_slow else None)
        if not is_slow:
            if all(look is None for look in [*self._looks][-_LOOKS_KEPT // 2 :]):
                self.busy, self._slow_s, self._next_word_s = None, 0.0, _FIRST_WORD_S
            return
        if not self._slow_s:
            self._since_s = self._waited_since_s or now_s - self.step_s
        self._slow_s += weight * min(self._cpu_s - before_s, _LOOK_EVERY_S * 2) or 1e-9
        # With many rules and quick steps, no one of them may be seen twice.
        is_typical = self._looks.count(tuple(work.rules)) >= 2
        is_overdue = self._waited_since_s and self._slow_s >= self._next_word_s + 0.5
        if self._slow_s < _FIRST_WORD_S or not (is_typical or is_overdue):
            return
        self.rules = tuple(work.rules)
        self.busy = f"busy for {now_s - self._since_s:.0f} s: {work}"
        self.busy += f"; {activity.deduced:,} edges deduced so far" if activity.deduced else ""
        if self._slow_s >= self._next_word_s:
            self._next_word_s = self._slow_s + min(max(_WORD_EVERY_S, self._slow_s / 4), 300)
            log.info("%s", self.busy)


watch = Watch()
