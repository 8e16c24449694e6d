"""Carries out a person's request. It runs on the engine's thread, between two commits."""

import time
from typing import TYPE_CHECKING, Any

import msgspec

from ...kernels.graph.timeline import FIXED, FOREVER
from ...pipeline.cleaning.tested import ORDERINGS
from ...pipeline.rules.syntax import ID, Apply, is_plain, reads_of, walk
from ...pipeline.state.announced import Event
from ...storage.errors import InputError, nearest_hint
from ...storage.messages.quantities import OTHER_UNITS, QUANTITIES
from ..text.events import time_in_words, value_in_words
from .board import Board
from .decisions import Decision, Key, Reply, Request

if TYPE_CHECKING:
    from ..worker import Worker

_MOST_DECISIONS = 20_000

Changes = dict[Key, Decision | None]


def carry_out(worker: "Worker", board: Board, request: Request, who: str) -> Reply:
    """Raises InputError."""
    action = _Action(worker, board, request, who)
    text, changes = getattr(action, request.action)()
    if any(changes.values()) and len(worker.decisions) >= _MOST_DECISIONS:
        raise InputError(f"{_MOST_DECISIONS:,} decisions are in force, which is the limit")
    worker.decide(changes)
    return Reply(text, action.decision)


def reading_names(worker: "Worker") -> list[str]:
    """Name the attributes that are readings, and not inventory. Any thread may ask."""
    found = {*worker.store.history.series, *QUANTITIES, *OTHER_UNITS}
    for rule in worker.rulebook.rules:
        tests = (p for p in walk(rule.then) if isinstance(p, Apply) and p.operator in ORDERINGS)
        found.update(read.attribute for read in reads_of(*tests) if read.variable == rule.subject)
    return sorted(filter(is_plain, found - {ID}))


class _Action:
    """A method for each action. It returns a sentence, and the changes to the decisions."""

    def __init__(self, worker: "Worker", board: Board, request: Request, who: str) -> None:
        self._worker, self._board, self._request = worker, board, request
        self._graph, self._rules = worker.store.graph, {r.name: r for r in worker.engine.rules}
        self._vertex = self._graph.find(request.vertex) if request.vertex else 0
        self.decision = Decision(
            request.action, who, round(time.time(), 3), request.vertex, request.rule,
            request.behind, request.note,
        )  # fmt: skip
        if request.behind and not request.vertex:
            raise InputError("`behind` needs a vertex")

    def _amend(self, **fields: Any) -> Changes:
        self.decision = msgspec.structs.replace(self.decision, **fields)
        return {self.decision.key: self.decision}

    def _check_names(self) -> None:
        vertex, rule = self._request.vertex, self._request.rule
        if not (vertex or rule):
            raise InputError("name a vertex, or a rule, or both")
        if rule and rule not in self._rules:
            raise InputError(f"there is no rule `{rule}`{nearest_hint(rule, self._rules)}")

    def _scope(self) -> str:
        decision, topology = self.decision, self._board.topology
        if not decision.vertex:
            return f"the rule {decision.rule}"
        count = len(topology.behind(self._vertex)) if decision.behind and topology else 0
        behind = f" and the {count:,} behind it" * decision.behind
        return f"{decision.vertex}{behind}" + f" under {decision.rule}" * bool(decision.rule)

    def mute(self) -> tuple[str, Changes]:
        self._check_names()
        if not self._request.for_s:
            raise InputError("a mute needs an end: say for how long")
        until = round(self.decision.at + self._request.for_s, 3)
        changes, is_unknown = self._amend(until=until), self._request.vertex and not self._vertex
        warning = " No vertex has that id yet, so check its spelling." * bool(is_unknown)
        return f"Muted {self._scope()} until {time_in_words(int(until))}.{warning}", changes

    def ack(self) -> tuple[str, Changes]:
        self._check_names()
        if self._request.vertex and not self._vertex:
            raise InputError(f"there is no vertex `{self._request.vertex}`")
        request, topology = self._request, self._board.topology
        seq = min(self._board.position.seq, 2**63 if request.seq is None else request.seq)
        members = topology.behind(self._vertex).tolist() if request.behind and topology else []
        ids = {request.vertex, *(map(topology.id_of, members) if topology else ())}
        found = [
            each
            for each in self._board.violations
            if request.rule in (None, each.rule) and each.event["seq"] <= seq
            if not request.vertex or each.vertex in ids or each.cause == request.vertex
        ]
        if not found:
            raise InputError(f"there is no open violation of {self._scope()} to acknowledge")
        scope = self._scope()
        # Its violations stay acknowledged when so many have closed that it is no cause any more.
        caused = {each.rule for each in found if each.cause and each.cause == request.vertex}
        changes = self._amend(seq=seq, caused=(*sorted(caused),))
        count = f"{len(found):,} violation{'s' * (len(found) > 1)}"
        return f"Acknowledged {count} of {scope}.", changes

    def unmute(self) -> tuple[str, Changes]:
        return f"Unmuted {self._scope()}.", self._ended("mute", "is not muted")

    def unack(self) -> tuple[str, Changes]:
        changes = self._ended("ack", "has no acknowledgement")
        return f"Took back the acknowledgement of {self._scope()}.", changes

    def _ended(self, action: str, lack: str) -> Changes:
        vertex, rule, now = self._request.vertex, self._request.rule, time.time()
        if not (vertex or rule):
            raise InputError("name a vertex, or a rule, or both")
        known = [d for d in self._worker.decisions.values() if d.action == action]
        known = [each for each in known if not each.is_over(now)]
        if found := [d for d in known if d.vertex == vertex and rule in (None, d.rule)]:
            return dict.fromkeys(each.key for each in found)
        others = [" under ".join(filter(None, [d.vertex, d.rule])) for d in known]
        listed = f"; those in force are for {_some(others)}" if others else ""
        raise InputError(f"{self._scope()} {lack}{' by that name' * bool(others)}{listed}")

    def _attribute(self, known: list[str], what: str) -> str:
        vertex, attribute = self._request.vertex, self._request.attr
        if not vertex or not self._graph.exists(self._vertex):
            raise InputError(f"there is no vertex `{vertex}`" if vertex else "name a vertex")
        if attribute in known or (not attribute and len(known) == 1):
            return attribute or known[0]
        if known:
            raise InputError(f"name the attribute: {vertex} has {what} of {_some(known)}")
        raise InputError(f"{vertex} does not have {what} of an attribute")

    def _fix(self) -> Event:
        standing, vertex = self._worker.engine.announced.standing, self._request.vertex or ""
        names = [*self._graph.attributes(self._vertex), *self._worker.engine.stages.view.slots]
        fixed = [name for name in dict.fromkeys(names) if ("fix", vertex, name) in standing]
        fix = msgspec.msgpack.decode(standing["fix", vertex, self._attribute(fixed, "a fix")])
        if self._request.seq is not None and fix["seq"] > self._request.seq:
            values = f"{value_in_words(fix['old'])} to {value_in_words(fix['new'])}"
            raise InputError(f"the fix has changed meanwhile, and is now from {values}")
        if fix["attr"] == ID:
            raise InputError("a merge is neither accepted nor rejected; correct what it rests on")
        if self._graph.attribute(self._vertex, self._graph.texts[fix["attr"]])[1] is not None:
            raise InputError(f"{fix['attr']} of {vertex} has ground truth already")
        return fix

    def _on_fix(self, fix: Event) -> Changes:
        return self._amend(
            attr=fix["attr"], old=fix["old"], new=fix["new"], rule=None, behind=False
        )

    def accept(self) -> tuple[str, Changes]:
        fix = self._fix()
        name = f"{fix['attr']} of {fix['vertex']}"
        if fix["new"] is None:
            raise InputError(f"ground truth cannot say that there is no {name}; remove the value")
        if fix["attr"] in reading_names(self._worker):
            raise InputError(
                f"{name} is a reading, and ground truth would replace all its later readings too; "
                "the fix applies as it is. For a fixed figure, use `starclean load --truth`"
            )
        return f"The {name} is now {value_in_words(fix['new'])}, as ground truth.", self._on_fix(
            fix
        )

    def reject(self) -> tuple[str, Changes]:
        fix, view = self._fix(), self._worker.engine.stages.view
        is_of_chase = view.held(self._vertex, view.slots[fix["attr"]], FOREVER)[1] >= FIXED
        if "repair" in fix or not is_of_chase:
            cause = "a repair by `fix cheapest` cannot be rejected"
            raise InputError(f"{cause}; state the right value with `starclean load --truth`")
        kept = f"{fix['attr']} of {fix['vertex']} stays {value_in_words(fix['old'])}"
        return f"Rejected the fix: {kept}. Its next value is judged afresh.", self._on_fix(fix)

    def undo(self) -> tuple[str, Changes]:
        decisions = self._worker.decisions
        own = [key[2] for key in decisions if key[:2] == ("fix", self._request.vertex)]
        self._amend(attr=self._attribute(own, "an accepted or rejected fix"), rule=None)
        verb = f"{decisions[self.decision.key].action}ed"
        name = f"{self.decision.attr} of {self.decision.vertex}"
        return f"The fix of {name} is no longer {verb}.", {self.decision.key: None}


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)
