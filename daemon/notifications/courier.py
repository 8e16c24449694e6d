"""One destination's loop: look at the board, let a burst gather, deliver, retry, and save."""

import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ...pipeline.state.announced import Event
from ...storage.archive.episodes import Position
from ...storage.errors import StoreError
from ..alarms.board import Board
from ..alarms.decisions import UnavailableError
from ..alarms.desk import Desk
from ..archive.queries import reading_episodes
from .channel import Channel, DeliveryError
from .ledger import Ledger
from .ledger_file import LedgerFile

if TYPE_CHECKING:
    from ..monitoring.metrics import Metrics

_BETWEEN_LOOKS_S, _LONGEST_REST_S, _REST_FOR_EACH_SECOND = 0.25, 2, 20
_FIRST_RETRY_S, _LATEST_RETRY_S, _SHARE_OF_OUTAGE = 2, 300, 0.25
_HANGING_S = 60
_BETWEEN_IDLE_SAVES_S = 600  # the history can make up for these
_SAVED_BYTES_A_SECOND = 5000
_CLOSED_AT_ONCE = 2000

log = logging.getLogger("starclean")


class Courier:
    def __init__(
        self, name: str, channel: Channel, path: Path, position: Position, metrics: "Metrics"
    ) -> None:
        """`position` is that of the store. A new destination hears of nothing closed before it."""
        self.name, self.channel, self._metrics = name, channel, metrics
        self._file = LedgerFile(path)
        self._ledger = self._file.read() or Ledger(position)
        self._ledger.continue_at(position)
        self._board: Board | None = None  # the one that the ledger has taken in
        self._troubles: dict[str, str] = {}  # by what is failing
        self._news_since_s: float | None = None
        self._failing_since_s: float | None = None
        self._sending_since_s: float | None = None
        self._retry_at_s = self._may_save_at_s = self._save_at_s = 0.0
        self._stopping, self._thread = threading.Event(), None
        self._is_dismissed = False
        self._save()

    @property
    def problems(self) -> list[str]:
        since_s, troubles = self._sending_since_s, self._troubles.copy()
        if since_s is not None and (waited_s := time.monotonic() - since_s) > _HANGING_S:
            troubles["sending"] = f"{self.name} has not answered for {waited_s:.0f} s"
        return [*troubles.values()]

    def start(self, desk: Desk) -> None:
        if not self._thread:
            self._thread = threading.Thread(
                None, self._run, "starclean-notify", [desk], daemon=True
            )
            self._thread.start()

    def change(self, name: str, channel: Channel) -> None:
        self.name, self.channel, self._board, self._retry_at_s = name, channel, None, 0.0

    def stop(self, *, for_good: bool = False) -> None:
        self._is_dismissed = for_good
        self._stopping.set()

    def join(self, timeout_s: float) -> None:
        if self._thread:
            self._thread.join(timeout_s)

    def _run(self, desk: Desk) -> None:
        rest_s = 0.0
        while not self._stopping.wait(rest_s):
            started_s = time.thread_time()
            try:
                self._turn(desk)
                self._report("working", None)
            except Exception as error:
                self._report("working", f"{self.name} is told nothing: {error!r}", error)
            work_s = time.thread_time() - started_s
            rest_s = min(max(_BETWEEN_LOOKS_S, _REST_FOR_EACH_SECOND * work_s), _LONGEST_REST_S)
        self._save()

    def _turn(self, desk: Desk) -> None:
        self._look(desk, is_fresh=False)
        if self._is_due():
            self._look(desk, is_fresh=True)
            if self._is_due() and not self._stopping.is_set():
                self._deliver()
        if time.monotonic() >= max(self._save_at_s, self._may_save_at_s):
            self._save()

    def _look(self, desk: Desk, *, is_fresh: bool) -> None:
        """What the ledger has can be delivered even while there is no board."""
        try:
            board, known = desk.board(is_fresh=is_fresh), self._ledger.position
            is_behind = board.position.store != known.store or board.position.seq < known.seq
            if board is not self._board and not is_behind:
                closed = _closed_between(desk.historian.folder, known.seq, board.position.seq)
                self._ledger.update(board, closed, self.channel.settings.takes)
                self._board = board
        except (UnavailableError, StoreError) as error:
            self._report("looking", f"{self.name} is told of nothing new: {error}")
        else:
            self._report("looking", None)

    def _is_due(self) -> bool:
        now_s = time.monotonic()
        if (gathering_s := self.channel.gathering_s(self._ledger, now_s)) is None:
            self._news_since_s = self._failing_since_s = None
            self._troubles.pop("sending", None)
            return False
        if self._news_since_s is None:
            self._news_since_s = now_s
        return now_s >= max(self._news_since_s + gathering_s, self._retry_at_s)

    def _deliver(self) -> None:
        self._sending_since_s = started_s = time.monotonic()
        firing, has_news = set(self._ledger.firing), bool(self._ledger.news)
        try:
            self.channel.deliver(self._ledger, started_s)
        except DeliveryError as error:
            if self._failing_since_s is None:
                self._failing_since_s, self._save_at_s = started_s, 0.0
            pause_s = _SHARE_OF_OUTAGE * (time.monotonic() - self._failing_since_s)
            self._retry_at_s = time.monotonic() + min(max(pause_s, _FIRST_RETRY_S), _LATEST_RETRY_S)
            self._metrics.notification_failures.labels(self.name).inc()
            self._report("sending", f"notifications to {self.name} fail, and will wait: {error}")
        else:
            self._news_since_s = self._failing_since_s = self._board = None
            if has_news or firing != self._ledger.firing:
                self._save_at_s = 0.0
                if started_s >= self._may_save_at_s:
                    self._save()
            self._metrics.notifications_sent.labels(self.name).inc()
            self._report("sending", None)
        finally:
            self._sending_since_s = None

    def _save(self) -> None:
        if self._is_dismissed:
            return
        now_s = time.monotonic()
        try:
            self._may_save_at_s = now_s + self._file.write(self._ledger) // _SAVED_BYTES_A_SECOND
        except OSError as error:
            self._may_save_at_s = now_s + _HANGING_S
            cause = f"cannot write {self._file.path}: {error.strerror}"
            self._report("saving", f"a restart may tell {self.name} things twice: {cause}")
        else:
            self._save_at_s = now_s + _BETWEEN_IDLE_SAVES_S
            self._report("saving", None)

    def _report(self, what: str, trouble: str | None, error: Exception | None = None) -> None:
        if trouble is None:
            if self._troubles.pop(what, None):
                log.info("%s for %s works again", what, self.name)
        elif trouble != self._troubles.get(what):
            self._troubles[what] = trouble
            log.error("%s", trouble, exc_info=error)


def _closed_between(folder: Path, after_seq: int, up_to_seq: int) -> Iterator[Event]:
    while after_seq < up_to_seq:
        with reading_episodes(folder) as episodes:
            found = episodes.closed_violations(after_seq, up_to_seq, _CLOSED_AT_ONCE)
        yield from (episode.first for episode in found)
        after_seq = found[-1].first["seq"] if len(found) == _CLOSED_AT_ONCE else up_to_seq
