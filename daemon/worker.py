"""The work on the engine's thread: evaluate, commit, change rules, reclaim. It has no network."""

import gc
import logging
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import msgspec

from ..pipeline.activity import activity
from ..pipeline.engine import Engine
from ..pipeline.state.announced import Announced, Event, key_of, rule_of
from ..pipeline.state.announced import Key as EventKey
from ..pipeline.stats import Stats
from ..pipeline.tuning import Tuning
from ..storage.disk.store import Commit, Outgoing, Store
from ..storage.errors import WriteError
from ..storage.memory.reclaim import reclaimed, size_of, survey
from ..storage.messages.limits import Limits
from ..storage.messages.updates import convert
from .alarms.decisions import Decision, Key
from .alarms.in_force import lapsed, overtaken, rejected_in, truth_updates
from .archive.historian import Historian
from .archive.recorder import Recorder
from .clean_stream import CleanStream
from .idle_clock import IdleClock
from .intake import DecodingAhead, Delivery, Intake, take_in
from .loads.register import serve_requests
from .memory_guard import MemoryGuard, has_room_for
from .monitoring.metrics import Metrics
from .rule_warnings import RuleWarnings
from .rulebook import Rulebook
from .sources.device_clocks import DeviceClocks
from .sources.formats import Command, Memory
from .sources.router import Router
from .sources.settings import Source
from .topics import topic_of

_LEAST_RECLAIMED_BYTES = 4 << 20
_BETWEEN_REVIEWS_S = 1  # of the decisions
_IS_LIVE = "has_untimed_readings"  # a note in the store

log = logging.getLogger("starclean")


class Obstacle(NamedTuple):
    """Why no more input can be taken for now."""

    kind: Literal["disk", "store", "outbox", "memory"]
    cause: str


class _Prepared(NamedTuple):
    commit: Commit
    events: int  # they come first among its outgoing messages
    intake: tuple[int, Intake] | None  # with its number of messages; counted once it is committed


class Worker:
    """Owns the engine. Making one evaluates the stored graph, and commits what is news."""

    def __init__(
        self,
        store: Store,
        rulebook: Rulebook,
        *,
        limits: Limits | None = None,
        metrics: Metrics | None = None,
        tuning: Tuning | None = None,
        notes: Mapping[str, Any] | None = None,
        sources: Sequence[Source] = (),
        clean_prefix: str | None = None,
        historian: Historian | None = None,
    ) -> None:
        """With `clean_prefix`, the prefix of the topics, it publishes the clean stream."""
        self.router = Router(sources, Memory(store.memory), DeviceClocks(self._latest_ts))
        self.commands: list[Command] = []  # for devices; whoever sends them takes them out
        self._clean_prefix, self._historian = clean_prefix, historian
        # This is replaced as a whole, since other threads read it.
        self.decisions = decisions_in(store)
        self._decided: list[tuple[Key, bytes | None]] = []  # for the next commit
        self._next_review_s = 0.0
        self.rule_warnings = RuleWarnings()
        self.store, self.rulebook, self.limits = store, rulebook, limits or Limits()
        self._metrics, self._tuning = metrics or Metrics(), tuning
        self._announced, self.stats = Announced(store.standing(), store.seq), Stats()
        self._outgoing: list[Outgoing] = []  # the events for the next commit
        self._standing: dict[EventKey, bytes | None] = {}  # and what they have changed
        self._pending: deque[_Prepared] = deque()  # the oldest first; there are at most two
        self.is_syncing = False  # whether the first of those is on its way to the disk
        self._ahead = DecodingAhead()
        self._survey_at_bytes = _LEAST_RECLAIMED_BYTES
        self.obstacle: Obstacle | None = None
        self._memory_guard = MemoryGuard()
        self.idle_clock = IdleClock(store.history)
        self.idle_clock.is_live = bool(sources and store.notes.get(_IS_LIVE))
        self._start_engine(notes or {})
        self.rule_warnings.use(rulebook.rules, has_data=store.graph.vertex_count > 0)

    @property
    def has_uncommitted(self) -> bool:
        """Whether the engine is ahead of the store, because a commit has failed or is syncing."""
        return bool(self._pending)

    @property
    def uncommitted_batches(self) -> int:
        """How many of the last calls of `handle` that had deliveries are not durable yet."""
        return sum(prepared.intake is not None for prepared in self._pending)

    @property
    def is_survey_due(self) -> bool:
        return not self.obstacle and size_of(self.store.graph) >= self._survey_at_bytes

    @property
    def warnings(self) -> list[str]:
        return self.rule_warnings.texts

    @property
    def passed_s(self) -> int | None:
        return self.idle_clock.passed_s(self.rulebook.lateness_s)

    @property
    def is_deadline_due(self) -> bool:
        clock, passed_s = self.engine.clock, self.passed_s
        if not clock or passed_s is None or self.obstacle:
            return False
        if not (
            self.store.history.now_s or self.store.history.is_timed
        ):  # the clock has yet to start
            return self.store.graph.vertex_count > 0
        return (due_s := clock.next_deadline()) is not None and due_s <= passed_s

    def wait(self, second: int | None = None) -> None:
        """Announce what the time that has passed brings about, by default up to the present."""
        second = self.passed_s if second is None else second
        steps = () if second is None else self.engine.wait_until(second)
        self._prepare(Commit(), [event for step in steps for event in step])
        self._commit(0)

    def decide(self, changes: Mapping[Key, Decision | None]) -> None:
        """Make decisions durable, or end them, and announce what follows for the fixes."""
        assert not self.has_uncommitted
        updates, events = [*truth_updates(self.decisions, changes, self.store.graph)], []
        batch = convert(updates) if updates else None
        self._change_decisions(changes)
        if batch:
            events = [event for step in self.engine.steps([batch]) for event in step]
        elif any(key[0] == "fix" for key in changes):
            events = self.engine.evaluate()
        self._prepare(Commit(batch), events)
        self._commit(0)

    @property
    def is_review_due(self) -> bool:
        return bool(self.decisions) and not self.obstacle and time.monotonic() > self._next_review_s

    def review(self) -> None:
        """Forget the decisions that have lapsed."""
        started = time.monotonic()
        if keys := lapsed(self.decisions, self.engine):
            self.decide(dict.fromkeys(keys))
        self._next_review_s = started + max(_BETWEEN_REVIEWS_S, 100 * (time.monotonic() - started))

    def _change_decisions(self, changes: Mapping[Key, Decision | None]) -> None:
        before, merged = rejected_in(self.decisions.values()), {**self.decisions, **changes}
        self.decisions = {key: decision for key, decision in merged.items() if decision}
        if (rejected := rejected_in(self.decisions.values())) != before:
            self.engine.chase.reject(rejected)
        self._decided += [
            (key, each and msgspec.msgpack.encode(each)) for key, each in changes.items()
        ]

    def keep_notes(self, notes: Mapping[str, Any]) -> bool:
        """Put notes in the store, and tell whether they are durable."""
        if not self.has_uncommitted:
            self._prepare(Commit(notes=notes))
            self._commit(0)
        return not self.has_uncommitted

    def renew_warnings(self) -> None:
        self.rule_warnings.renew(self.engine)

    def handle(
        self, deliveries: Sequence[Delivery], delivered: int, following: Sequence[bytes] = ()
    ) -> None:
        """Make the deliveries and their events durable, and drop the outbox up to `delivered`.

        While there is an obstacle, call it with no deliveries until that has gone.

        If the payloads of the next call are known, they are decoded during this one, and this one's
        commit may be synced during the next. While `is_syncing`, no other method may be called.
        """
        assert not (deliveries and self.obstacle)
        if deliveries:
            started = time.perf_counter()
            queued = self.idle_clock.has_old_backlog(self.rulebook.lateness_s)
            served = serve_requests(self.store, deliveries)
            intake = take_in(
                served.deliveries, self.store.seen, self.limits, self.router, self._ahead.decode,
                are_queued=queued,
            )  # fmt: skip
            if following and not self.router.routes:
                self._ahead.begin(following, self.limits)
            self._metrics.count_decoding(time.perf_counter() - started)
            notes = self._note_untimed(intake.untimed)
            self._metrics.clock_errors.inc(self.router.clocks.take_wrong_times())
            self.commands += intake.commands
            readings, memory = self._evaluate(intake), self.router.memory.take_changes()
            outgoing = [*readings, *intake.answers, *served.answers]
            commit = Commit(
                intake.batch, outgoing, seen=intake.seen, memory=memory, notes=notes,
                claims=served.claims,
            )  # fmt: skip
            self._prepare(commit, intake=(len(deliveries), intake))
            if self.store.graph.vertex_count:
                self.rule_warnings.note_input()
            following = () if served.claims else following  # the next request reads those
        self._commit(delivered, may_overlap=bool(deliveries and following))

    def use(self, rulebook: Rulebook) -> None:
        """Go on with other rules, and announce the difference."""
        assert not self.has_uncommitted
        is_same = rulebook.gist == self.rulebook.gist and not rulebook.makes_calls  # files change
        self.rulebook = rulebook
        if is_same:
            self._prepare(Commit(notes=rulebook.as_notes()))
            self._commit(0)
        else:
            self._stop_engine()
            self._start_engine({})
        self.rule_warnings.use(rulebook.rules, has_data=self.store.graph.vertex_count > 0)

    def reclaim(self) -> None:
        """Copy the graph if a third of it is waste. So each copy is paid for by as much input."""
        started, size = time.perf_counter(), size_of(self.store.graph)
        cutoff_ts, kept = survey(self.store.graph, self.limits.tombstones)
        if size - kept >= max(kept // 2, _LEAST_RECLAIMED_BYTES // 2):
            self._stop_engine()
            if has_room := has_room_for(kept):
                self.store.replace_graph(reclaimed(self.store.graph, cutoff_ts))
            self._start_engine({})
            elapsed_s, freed = time.perf_counter() - started, size - size_of(self.store.graph)
            if has_room:
                self._metrics.reclaims.inc()
                log.info("reclaimed %d MB of deleted data in %.1f s", freed >> 20, elapsed_s)
                size = kept = size_of(self.store.graph)
            else:
                log.warning("there is too little memory for the copy that reclaims deleted data")
        self._survey_at_bytes = max(
            kept + max(kept * 3 // 4, _LEAST_RECLAIMED_BYTES), size * 9 // 8
        )

    def _latest_ts(self, vertex_id: str) -> int:
        vertex = self.store.graph.find(vertex_id)
        return max(int(self.store.graph.arrays.vertices["ts"][vertex]), 0) if vertex else 0

    def _note_untimed(self, attributes: set[str]) -> dict[str, Any]:
        """Return what the store must keep if rules on time get their first such reading."""
        clock = self.engine.clock
        if not clock or clock.is_live or attributes.isdisjoint(self.store.history.series):
            return {}
        clock.is_live = self.idle_clock.is_live = True
        return {_IS_LIVE: True}

    def _stop_engine(self) -> None:
        self._metrics.utilization.stages = None
        del self.engine, self._clean, self._recorder
        gc.collect()  # its parts refer to each other, and two engines may not fit

    def _start_engine(self, notes: Mapping[str, Any]) -> None:
        rules, rounds, *_ = self.rulebook
        activity.forget_warnings()
        self.engine = Engine(
            rules, rounds=rounds, graph=self.store.graph, announced=self._announced,
            tuning=self._tuning, stats=self.stats, history=self.store.history,
            lateness_s=self.rulebook.lateness_s, zone=self.rulebook.zone,
        )  # fmt: skip
        if self.engine.clock:
            self.engine.clock.is_live = self.idle_clock.is_live
        self._metrics.follow(self.engine)
        self.model_errors = self.engine.stages.view.models.errors
        self._clean = CleanStream(self.engine, self._clean_prefix) if self._clean_prefix else None
        notes = {**notes, **self.rulebook.as_notes()}
        news = {name: note for name, note in notes.items() if self.store.notes.get(name) != note}
        self.engine.chase.reject(rejected_in(self.decisions.values()))
        events, historian = self.engine.evaluate(), self._historian
        self._recorder = Recorder(self.engine) if historian and historian.settings.days else None
        self._collect(events)
        self._prepare(Commit(notes=news))
        self._commit(0)

    def _evaluate(self, intake: Intake) -> list[Outgoing]:
        """Return the clean stream's messages."""
        started = time.perf_counter()
        if self._clean:
            self._clean.begin(intake.messages)
        if self._recorder:
            self._recorder.begin(len(intake.batch.writes), is_live=bool(intake.untimed))
        reached_s = self.idle_clock.reached_s(self.rulebook.lateness_s)
        steps = self.engine.steps_with_writes([intake.batch], reached_s)
        for writes, step in steps if len(intake.batch.writes) else ():
            if step:
                self._collect(step)
            if self._clean:
                self._clean.after_step(writes, round(time.time(), 3))
            if self._recorder:
                self._recorder.after_step(writes, step)
            if self.decisions and (keys := overtaken(self.engine)):
                self._change_decisions(dict.fromkeys(keys))
            before, started = started, time.perf_counter()
            self._metrics.step_seconds.observe(started - before)
        if self._historian and self._recorder:  # before the commit, so that a crash loses none
            self._historian.keep(self._recorder)
        if self._clean:
            return self._clean.end(intake.historical, round(time.time(), 3))
        if intake.historical:
            log.warning(
                "a message on %s has historical readings, which only the clean stream carries; "
                "set `clean.publish` to get them",
                intake.historical[0].topic[:200],
            )
        return []

    def _collect(self, events: list[Event]) -> None:
        """Encode a step's events for the next commit, while they are still in the CPU's cache."""
        standing, encode = self._announced.standing, msgspec.json.encode
        self._outgoing += [
            Outgoing(topic_of(event["type"], rule_of(event)), encode(event)) for event in events
        ]
        keys = [*map(key_of, events)]
        self._standing.update(zip(keys, map(standing.get, keys), strict=True))

    def _prepare(
        self, commit: Commit, events: list[Event] | None = None, *,
        intake: tuple[int, Intake] | None = None,
    ) -> None:  # fmt: skip
        """`events` are those that have been neither collected nor recorded."""
        if events:
            self._collect(events)
            if self._recorder:
                self._recorder.note(events)
        count = len(self._outgoing)
        commit = commit._replace(
            outgoing=[*self._outgoing, *commit.outgoing],
            standing=[*self._standing.items()],
            seq=self._announced.seq,
            history=self.store.history.take_journal(),
            decisions=self._decided,
        )
        self._outgoing, self._standing, self._decided = [], {}, []
        if (clock := self.engine.clock) and clock.has_followed_ts:
            clock.has_followed_ts = False
            self.idle_clock.follow()
            self.idle_clock.warn_if_behind()
        self._pending.append(_Prepared(commit, count, intake))

    def _commit(self, delivered: int, *, may_overlap: bool = False) -> None:
        store, started = self.store, time.perf_counter()
        try:
            if self.is_syncing:
                self._finish()
            if self.obstacle and self.obstacle.kind == "disk":
                store.make_room(self._droppable(delivered))
            if not self._pending:
                store.commit(Commit(delivered=self._droppable(delivered)))
            while self._pending and not self.is_syncing:
                commit = self._pending[0].commit._replace(delivered=self._droppable(delivered))
                if may_overlap and not self._limit_reached(len(commit.outgoing)):
                    self._begin(commit)
                else:
                    store.commit(commit)
                    self._count_commit()
            while store.must_checkpoint:
                store.commit(Commit())
        except WriteError as error:
            self.obstacle = Obstacle("disk", str(error))
        else:
            self.obstacle = None if self.is_syncing else self._limit_reached()
        self._metrics.time_commit(time.perf_counter() - started, store.write_s)
        if self.obstacle and self._historian:
            self._historian.hurry()
        if not self.is_syncing:
            self._show_state()

    def _droppable(self, delivered: int) -> int:
        return self._historian.droppable(delivered) if self._historian else delivered

    def _begin(self, commit: Commit) -> None:
        self._show_state()
        self.store.begin(commit)
        self.is_syncing = True
        if self.store.used_bytes >= self.limits.store_mb << 20:  # input must pause in time
            self._finish()

    def _finish(self) -> None:
        self.is_syncing = False
        self.store.finish()
        self._count_commit()

    def _count_commit(self) -> None:
        commit, events, intake = self._pending.popleft()
        if events and self._historian:
            first = self.store.last_outgoing - len(commit.outgoing) + 1
            self._historian.add([each.payload for each in commit.outgoing[:events]], first)
        self._metrics.count_events(events)
        if intake:
            self._metrics.count_intake(*intake)

    def _show_state(self) -> None:
        paused = self.obstacle and self.obstacle.kind
        self._metrics.show_state(self.engine, self.store, self.limits, paused)

    def _limit_reached(self, more_outgoing: int = 0) -> Obstacle | None:
        store, limits = self.store, self.limits
        if store.outbox_depth + more_outgoing >= limits.outbox_events:
            cause = f"{store.outbox_depth:,} events wait for the broker"
            return Obstacle(
                "outbox", f"{cause}; `limits.outbox_events` is {limits.outbox_events:,}"
            )
        if store.used_bytes >= limits.store_mb << 20:
            store.checkpoint()
            cause = f"the store holds {store.used_bytes >> 20:,} MB"
            return Obstacle("store", f"{cause}; `limits.store_mb` is {limits.store_mb:,}")
        if shortage := self._memory_guard.shortage(self.engine.stages.buffers):
            return Obstacle("memory", shortage)
        return None


def decisions_in(store: Store) -> dict[Key, Decision]:
    saved = (msgspec.msgpack.decode(each, type=Decision) for each in store.decisions())
    return {decision.key: decision for decision in saved}
