"""The alarms, the decisions and the history, for any thread but the engine's and the event loop's.

Its methods wait for the engine where they must, and the engine never waits for them.
"""

import logging
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from ...storage.errors import InputError, StoreError, printable
from ..archive.historian import Historian
from ..archive.queries import reading_episodes
from .actions import carry_out
from .board import Board, Survey
from .decisions import Decision, Reply, Request, UnavailableError
from .topology import Topology

if TYPE_CHECKING:
    from ..worker import Worker

Result = TypeVar("Result")
Errand = tuple[Callable[[], Any], Future[Any]]

_PATIENCE_S, _PATIENCE_FOR_A_SURVEY_S = 20, 5
_REST_FOR_EACH_SECOND = 20  # so boards take at most a twentieth of the interpreter's time
_LONGEST_REST_S, _STALE_S = 8, 30  # edges can change with no event

log = logging.getLogger("starclean")


class Desk:
    def __init__(self, worker: "Worker", historian: Historian) -> None:
        self.worker, self.historian = worker, historian
        self.errands: deque[Errand] = deque()  # the service runs them between two commits
        self.wake: Callable[[], object] = lambda: None  # the service
        self._making, self._acting = threading.Lock(), threading.Lock()
        self._board: Board | None = None
        self._survey: Survey | None = None
        self._topology: Topology | None = None
        self._basis: tuple[object, ...] = ()
        self._made_s = self._rested_s = 0.0
        self._is_closed = False

    def on_engine(self, job: Callable[[], Result], timeout_s: float = _PATIENCE_S) -> Result:
        """Run a short job where it may read the graph. Raises UnavailableError."""
        self.errands.append((job, outcome := Future[Result]()))
        self.wake()
        if self._is_closed:
            self.close()
        try:
            return outcome.result(timeout_s)
        except TimeoutError:
            if outcome.cancel():
                raise UnavailableError("the engine is busy; try again") from None
            return outcome.result()

    def close(self) -> None:
        """Send away all who wait for the engine, now and later."""
        self._is_closed = True
        with suppress(IndexError):
            while outcome := self.errands.popleft()[1]:
                if outcome.set_running_or_notify_cancel():
                    outcome.set_exception(UnavailableError("starclean is stopping"))

    def run_errands(self) -> None:
        """This alone is for the engine's thread."""
        for _ in range(len(self.errands)):
            job, outcome = self.errands.popleft()
            if outcome.set_running_or_notify_cancel():
                try:
                    outcome.set_result(job())
                except Exception as error:
                    outcome.set_exception(error)
                    if isinstance(error, StoreError):
                        raise

    def board(self, *, is_fresh: bool = False) -> Board:
        """Raises UnavailableError. Unless it `is_fresh`, it can be some seconds old.

        As long as nothing has changed, this mostly returns the same object.
        """
        if is_fresh:
            self.historian.flush()
        with self._making:
            now, worker, now_s = time.time(), self.worker, time.monotonic()
            decisions = [each for each in worker.decisions.values() if not each.is_over(now)]
            basis = self.historian.position, worker.rulebook.rules, decisions
            is_same = basis == self._basis and now_s < self._made_s + _STALE_S
            may_rest = basis[1:] == self._basis[1:] and now_s < self._rested_s
            if not self._board or is_fresh or not (is_same or may_rest):
                started_s = time.thread_time()
                self._board, self._basis = self._new_board(decisions), basis
                rest_s = _REST_FOR_EACH_SECOND * (time.thread_time() - started_s)
                self._made_s = time.monotonic()
                self._rested_s = self._made_s + min(rest_s, _LONGEST_REST_S)
            return self._board

    def _new_board(self, decisions: list[Decision]) -> Board:
        if not self.historian.position:
            self.historian.flush()
        if not self.historian.position:
            raise UnavailableError("; ".join(self.historian.problems) or "starclean is starting")
        try:
            with reading_episodes(self.historian.folder) as episodes:
                position, events = episodes.open_violations()
        except StoreError as error:
            raise UnavailableError(str(error)) from None
        rules = {rule.name: rule for rule in self.worker.rulebook.rules}
        subjects, named = (
            defaultdict(list),
            [d.vertex for d in decisions if d.vertex and d.reaches_behind],
        )
        for event in events:
            subjects[event["rule"]].append(event["subject"])
        try:
            self._survey = self.on_engine(
                lambda: Survey.of(self.worker.engine, rules, subjects, named),
                _PATIENCE_FOR_A_SURVEY_S,
            )
        except UnavailableError:  # the last one will do, and nobody must wait to be told
            log.debug("the alarms are grouped by an earlier state of the graph")
        if self._survey and not (
            self._topology and self._topology.edges.equals(self._survey.edges)
        ):
            self._topology = Topology(self._survey.edges)
        return Board(position, events, rules, decisions, self._survey, self._topology)

    def act(self, request: Request, who: str) -> Reply:
        """Make a request durable. Raises InputError and UnavailableError."""
        with self._acting:
            board = self.board(is_fresh=True)
            if request.behind and board.topology:
                _ = board.topology.families  # here, and not on the engine's thread
            try:
                reply, hindrance = self.on_engine(lambda: self._carry_out(board, request, who))
            except InputError as error:
                raise InputError(printable(str(error))) from None
            decision = reply.decision
            self.historian.add_action(decision.at, decision.vertex, msgspec.json.encode(decision))
            self.historian.flush()
            self._rested_s = 0.0
        log.info("%s: %s", who, reply.text)
        if hindrance:
            raise UnavailableError(f"it will hold once it is written: {hindrance}")
        return reply

    def _carry_out(self, board: Board, request: Request, who: str) -> tuple[Reply, str | None]:
        """Also return why it is not on the disk yet, if it is not."""
        worker = self.worker
        if worker.has_uncommitted or worker.store.must_checkpoint:
            raise UnavailableError(worker.obstacle.cause if worker.obstacle else "try again")
        reply = carry_out(worker, board, request, who)
        return reply, worker.obstacle.cause if worker.has_uncommitted and worker.obstacle else None
