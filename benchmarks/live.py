"""A real daemon behind a real Mosquitto, on loopback, for the benchmarks to feed."""

import json
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

ROOT = Path(__file__).absolute().parent.parent
STARCLEAN = Path(sys.executable).with_name("starclean")
HOST = "127.0.0.1"

Event = dict[str, Any]


def peak_mb(process: subprocess.Popen[bytes]) -> float:
    """Return the most memory that a running process has held, or 0 if it has ended."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0.0


@contextmanager
def _process(*command: str | Path) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command) as running:
        try:
            yield running
        finally:
            running.terminate()


@contextmanager
def _mosquitto(folder: Path) -> Iterator[int]:
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    settings = (ROOT / "configs/mosquitto.conf").read_text()
    settings += f"persistence_location {folder}/\nuser root\nlog_dest none\n"
    (folder / "broker.conf").write_text(f"{settings}allow_anonymous true\nlistener {port} {HOST}\n")
    with _process(shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", folder / "broker.conf"):
        time.sleep(0.5)
        yield port


def _publish(port: int, payloads: list[bytes]) -> None:
    """Write plain QoS 1 packets, so that the publisher takes no core from the daemon."""

    def packet(kind: int, body: bytes) -> bytes:
        length, size = bytearray(), len(body)
        while size >= 128:
            length.append(size & 127 | 128)
            size >>= 7
        return bytes([kind, *length, size]) + body

    topic = b"starclean/in/bench"
    head = len(topic).to_bytes(2) + topic
    with socket.create_connection((HOST, port)) as link, link.makefile("rb") as answers:
        link.sendall(packet(0x10, b"\0\4MQTT\4\2\0\0\0\5bench"))
        answers.read(4)
        for start in range(0, len(payloads), 1000):
            some = list(enumerate(payloads[start : start + 1000], 1))
            link.sendall(b"".join(packet(0x32, head + n.to_bytes(2) + body) for n, body in some))
            answers.read(4 * len(some))


class Live:
    def __init__(self, stack: ExitStack, rules: Path) -> None:
        self.events: list[Event] = []
        self._is_online = self._is_done = False
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._port = stack.enter_context(_mosquitto(folder))
        config, listed = folder / "starclean.toml", json.dumps([str(rules)])
        config.write_text(f'rules = {listed}\n[mqtt]\nport = {self._port}\n[http]\nlisten = ""\n')
        self._client = paho.Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = self._on_message
        self._client.connect(HOST, self._port)
        self._client.subscribe([("starclean/out/#", 1), ("starclean/status", 1)])
        self.daemon = stack.enter_context(_process(STARCLEAN, "run", "--config", config))
        self._listen(lambda: self._is_online)

    def feed(self, payloads: list[bytes]) -> float:
        """Publish, and return the seconds from the first message to the last event."""
        self._is_done, started = False, time.perf_counter()
        # The report of a last, malformed message follows all the events.
        threading.Thread(target=_publish, args=(self._port, [*payloads, b"end"])).start()
        self._listen(lambda: self._is_done)
        elapsed_s = time.perf_counter() - started
        assert [event["seq"] for event in self.events] == list(range(1, len(self.events) + 1))
        return elapsed_s

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        body = json.loads(message.payload)
        if message.topic == "starclean/status":
            self._is_online = body["state"] == "online"
        elif message.topic == "starclean/out/rejected":
            assert body["payload"] == "end", body
            self._is_done = True
        else:
            self.events.append(body)

    def _listen(self, until: Callable[[], bool]) -> None:
        while not until():
            if self.daemon.poll() is not None or self._client.loop(1):
                sys.exit("the daemon or the broker has stopped")
