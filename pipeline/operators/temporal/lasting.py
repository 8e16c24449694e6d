"""`for`: since when each subject has broken a rule, and whether that is long enough.

A twin of the rule, which does not wait, says who breaks it. Only how each second ends counts, since
what happens within one depends on which messages are evaluated together.
"""

from collections import defaultdict
from collections.abc import Sequence

from ....storage.disk.history import History
from ...execution.stages import Stages
from ...rules.syntax import Rule
from ...state.view import EVERYTHING, Changes
from ..predictions.deadlines import Deadlines
from .rewriting import lasted

LASTING = "lasting"  # starts its marks

_Key = tuple[str, int]  # rule and subject


class Lasting:
    def __init__(self, twins: Sequence[Rule], stages: Stages, history: History) -> None:
        """`stages` are those of the twins."""
        self._stages, self._history, self._rules = stages, history, {r.name: r for r in twins}
        self.deadlines, self._broken = Deadlines[_Key](), set[_Key]()
        self._flipped: set[_Key] = set()  # in this second
        self._stale: set[_Key] = set()

    def since(self, key: _Key) -> int | None:
        """Return the second since which the subject has broken the rule, if it does."""
        since_s = self._history.marks.get(self._mark(key), self._history.now_s)
        return since_s if key in self._broken else None

    def restart(self) -> None:
        self._flipped |= self._broken
        self._stale |= self._flipped

    def end_second(self) -> None:
        for key in self._flipped:
            if self._history.marks.get(mark := self._mark(key)) != (since_s := self.since(key)):
                self._history.set_mark(mark, since_s)
        self._flipped.clear()

    def after(self, changes: Changes) -> Changes:
        view, now_s = self._stages.view, self._history.now_s
        if changes is EVERYTHING:
            marks = [mark for mark in self._history.marks if mark[0] == LASTING]
            subjects = view.graph.vertices_named([mark[2] for mark in marks]).tolist()
            for mark, subject in zip(marks, subjects, strict=True):
                if subject and mark[1] in self._rules:
                    self._flipped.add((mark[1], subject))
                else:
                    self._history.set_mark(mark, None)
        for report in self._stages.detect(changes):
            keys = {
                (report.evaluator.rule.name, subject) for subject in report.flips[:, 0].tolist()
            }
            self._broken ^= keys
            self._flipped |= keys
            self._stale |= keys
        cells = defaultdict[int, dict[int, int | None]](dict)
        for key in self._stale.union(self.deadlines.take(now_s)):
            rule, since_s = self._rules[key[0]], self.since(key)
            due_s = None if since_s is None else since_s + rule.lasts_s
            has_lasted = due_s is not None and due_s <= now_s
            self.deadlines.set(key, None if has_lasted else due_s)
            cells[view.slots[lasted(rule)]][key[1]] = 1 if has_lasted else None
        self._stale.clear()
        self._stages.review()
        return view.derive(changes, cells) if cells else changes

    def _mark(self, key: _Key) -> tuple[str, str, str]:
        return LASTING, key[0], self._stages.view.graph.id_of(key[1])
