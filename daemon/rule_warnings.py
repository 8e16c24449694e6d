"""Keeps the warnings about the rules up to date, at a pace that the engine does not feel."""

import logging
import time
from collections.abc import Hashable, Sequence

from ..pipeline.advice.adviser import Adviser
from ..pipeline.advice.wording import Advice
from ..pipeline.engine import Engine
from ..pipeline.rules.syntax import Rule

_EVERY_S = 5
_REST_FOR_EACH_SECOND = 200  # so looking takes at most half a percent of the engine's time

log = logging.getLogger("starclean")


class RuleWarnings:
    def __init__(self) -> None:
        self.texts: list[str] = []  # is replaced as a whole, since other threads read it
        self._adviser, self._logged = Adviser([]), set[Hashable]()
        self._is_stale, self._due_s = False, 0.0

    @property
    def are_due(self) -> bool:
        return self._is_stale and time.monotonic() >= self._due_s

    def use(self, rules: Sequence[Rule], *, has_data: bool) -> None:
        self._adviser = Adviser(rules)
        self._is_stale, self._due_s = has_data, 0.0
        if not has_data:
            self._show(self._adviser.advice())

    def note_input(self) -> None:
        if not self._due_s and not self._is_stale:  # a site's first messages lack most names
            self._due_s = time.monotonic() + _EVERY_S
        self._is_stale = True

    def renew(self, engine: Engine) -> None:
        started = time.thread_time()  # a busy box must not put the next look off
        self._show(self._adviser.advice(engine.graph, engine.stages.view))
        rest_s = max(_EVERY_S, _REST_FOR_EACH_SECOND * (time.thread_time() - started))
        self._is_stale, self._due_s = False, time.monotonic() + rest_s

    def _show(self, advice: Sequence[Advice]) -> None:
        self.texts = [each.text for each in advice]
        for each in advice:
            if not each.causes <= self._logged:
                log.warning("%s", each.text)
        self._logged = {cause for each in advice for cause in each.causes}
