"""A real Mosquitto on loopback, and behind it the daemon or a bare client, to be fed."""

import json
import select
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from .processes import PEERS, ROOT, STARCLEAN, Process, running
from .raw_mqtt import HOST, Heard, Listener, Publisher, publish_packets

Event = dict[str, Any]

# No update, so the daemon reports it on out/rejected, after the events of all before it.
_END = b"end-of-feed"
_POLL_S = 0.002  # waking for every packet would take a good part of a core


@contextmanager
def _mosquitto(folder: Path) -> Iterator[int]:
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    settings = (ROOT / "configs/mosquitto.conf").read_text()
    settings += f"persistence_location {folder}/\nuser root\nlog_dest none\n"
    (folder / "broker.conf").write_text(f"{settings}allow_anonymous true\nlistener {port} {HOST}\n")
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with running(program, "-c", folder / "broker.conf") as broker:
        while broker.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex((HOST, port)) == 0:
                    break
            time.sleep(0.01)
        yield port


def _used_mb(folder: Path) -> float:
    blocks = 0
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            blocks += path.stat().st_blocks
    return blocks / 2048


class _Rig:
    """A broker with the shipped settings, a publisher, a listener, and a process under test."""

    process: Process

    def __init__(self, stack: ExitStack) -> None:
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._port = stack.enter_context(_mosquitto(self._folder))
        self._publisher = stack.enter_context(closing(Publisher(self._port)))
        self._listener = stack.enter_context(closing(Listener(self._port)))
        self._life = stack.enter_context(ExitStack())
        self.heard: list[Heard] = []  # in answer to the last feed

    def feed(self, payloads: Iterable[bytes]) -> float:
        """Publish at full speed. Return the seconds from the first message to the last answer."""
        packets, sent = publish_packets([*payloads, _END]), 0
        started = time.perf_counter()
        while not self._listener.hears(_END):
            if some := packets[sent : sent + self._publisher.room()]:
                self._publisher.send(some)
                sent += len(some)
            self._pause()
        elapsed_s = time.perf_counter() - started
        self._collect()
        return elapsed_s

    def pace(self, payloads: Iterable[bytes], per_second: int, at_once: int = 1) -> list[float]:
        """Publish on a schedule that waits for no answer. Return when each write went."""
        packets, sent_s = publish_packets(payloads), []
        started = time.perf_counter()
        for number in range(0, len(packets), at_once):
            self._listen_until(started + number / per_second)
            sent_s.append(time.perf_counter())
            self._publisher.send(packets[number : number + at_once])
            self._publisher.room()
        self._listen_until(time.perf_counter() + 0.2)
        self.feed([])
        return sent_s

    def _start(self, *command: str | Path) -> float:
        """Return the seconds from the start of the process to its `online`."""
        started = time.perf_counter()
        self.process = self._life.enter_context(running(*command))
        while not self._listener.hears(b'"online"'):
            self._pause()
        return time.perf_counter() - started

    def _listen_until(self, moment_s: float) -> None:
        while (wait_s := moment_s - time.perf_counter()) > 0:
            if select.select([self._listener.socket], [], [], wait_s)[0]:
                self._listener.hears(_END)

    def _pause(self) -> None:
        if self.process.poll() is not None:
            sys.exit(f"{self.process.args} has stopped")
        time.sleep(_POLL_S)

    def _collect(self) -> None:
        heard = self._listener.take()
        while not (heard and _END in heard[-1].payload):  # the last packet can be incomplete
            self._pause()
            self._listener.hears(_END)
            heard += self._listener.take()
        self.heard = [message for message in heard if message.topic != "starclean/status"]


class Live(_Rig):
    """The daemon, with a new store. `events` has all that it has published."""

    def __init__(self, stack: ExitStack, rules: Path, settings: str = "") -> None:
        super().__init__(stack)
        self.events: list[Event] = []
        self._config, listed = self._folder / "starclean.toml", json.dumps([str(rules)])
        self._config.write_text(
            f'rules = {listed}\n[mqtt]\nport = {self._port}\n[http]\nlisten = ""\n{settings}'
        )
        self._start(STARCLEAN, "run", "--config", self._config)

    def restart(self) -> float:
        """Return the seconds to `online`. A store that came back different would bring events."""
        self._life.close()
        elapsed_s, before = (
            self._start(STARCLEAN, "run", "--config", self._config),
            len(self.events),
        )
        self.feed([])
        if len(self.events) > before:
            sys.exit(f"a restart announced {self.events[before]}")
        return elapsed_s

    def store_mb(self) -> float:
        """Return the disk space in use, which for a sparse file is less than its length."""
        return _used_mb(self._folder / "data")

    def history_mb(self) -> float:
        return _used_mb(self._folder / "data/history")

    def feed(self, payloads: Iterable[bytes]) -> float:
        elapsed_s = super().feed(payloads)
        for message in self.heard[:-1]:
            event = msgspec.json.decode(message.payload)
            if event.get("seq") != len(self.events) + 1:
                sys.exit(f"after event {len(self.events)} came {event}")
            self.events.append(event)
        return elapsed_s


class Bare(_Rig):
    """A plain aiomqtt client in the daemon's place, which either counts or echoes."""

    def __init__(self, stack: ExitStack, job: str) -> None:
        super().__init__(stack)
        self._start(sys.executable, PEERS / "aiomqtt_bare.py", job, str(self._port), _END.decode())

    def feed(self, payloads: Iterable[bytes]) -> float:
        elapsed_s = super().feed(payloads)
        self.count: int = json.loads(self.heard[-1].payload)["count"]
        return elapsed_s
