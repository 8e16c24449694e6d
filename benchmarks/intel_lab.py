"""Publishes the Intel Berkeley Research Lab readings through Mosquitto to the daemon.

    .venv/bin/python benchmarks/intel_lab.py FOLDER

FOLDER holds NodeNN.txt (date, time, epoch, mote, temperature, humidity, light, voltage) and
mote_locs.txt. Each reading is one QoS 1 message. A reading counts as flagged by a rule if the
events say that the rule was open on its mote while that was the mote's latest reading.
"""

import argparse
import bisect
import json
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

HERE = Path(__file__).parent
HOST = "127.0.0.1"
RULES = ("in_range", "neighbours_agree")
BANDS: dict[str, Callable[[float], bool]] = {
    "above 100 °C": lambda celsius: celsius > 100,
    "50 to 100 °C": lambda celsius: 50 < celsius <= 100,
    "below 0 °C": lambda celsius: celsius < 0,
    "0 to 50 °C": lambda celsius: 0 <= celsius <= 50,
}

Event = dict[str, Any]


class Reading(NamedTuple):
    time_us: int
    mote: str
    attrs: dict[str, float]


def read_readings(folder: Path) -> list[Reading]:
    readings = []
    for path in sorted(folder.glob("Node*.txt")):
        for line in path.read_text().splitlines():
            day, clock, _, mote, *values = line.split()
            moment = datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=UTC)
            names = ("temperature", "humidity", "light", "voltage")
            attrs: dict[str, float] = dict(zip(names, map(float, values), strict=True))
            readings.append(Reading(round(moment.timestamp() * 1e6), mote, attrs))
    return sorted(readings, key=lambda reading: reading[:2])


def messages(folder: Path, readings: list[Reading]) -> Iterator[Any]:
    motes = {reading.mote for reading in readings}
    site: list[Any] = [{"op": "vertex", "id": "lab", "label": "Room"}]
    for mote, x, y in map(str.split, (folder / "mote_locs.txt").read_text().strip().splitlines()):
        if mote in motes:
            place = {"x": float(x), "y": float(y)}
            site.append({"op": "vertex", "id": mote, "label": "Mote", "attrs": place})
            site.append({"op": "edge", "src": mote, "label": "in", "dst": "lab"})
    yield site
    for time_us, mote, attrs in readings:
        yield {"op": "vertex", "id": mote, "attrs": attrs, "ts": time_us}


@contextmanager
def process(*command: str | Path) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command) as running:
        try:
            yield running
        finally:
            running.terminate()


@contextmanager
def mosquitto(folder: Path) -> Iterator[int]:
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    settings = (HERE.parent / "configs/mosquitto.conf").read_text()
    settings += f"persistence_location {folder}/\nuser root\nlog_dest none\n"
    (folder / "broker.conf").write_text(f"{settings}allow_anonymous true\nlistener {port} {HOST}\n")
    with process(shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", folder / "broker.conf"):
        time.sleep(0.5)
        yield port


class Listener:
    def __init__(self, port: int) -> None:
        self.events: list[Event] = []
        self.is_online = self.is_done = False
        self._client = paho.Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = self._on_message
        self._client.connect(HOST, port)
        self._client.subscribe([("starclean/out/#", 1), ("starclean/status", 1)])

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        body = json.loads(message.payload)
        if message.topic == "starclean/status":
            self.is_online = body["state"] == "online"
        elif message.topic == "starclean/out/rejected":
            assert body["payload"] == "end", body
            self.is_done = True
        else:
            self.events.append(body)

    def listen(self, until: Callable[[], bool], daemon: subprocess.Popen[bytes]) -> None:
        while not until():
            if daemon.poll() is not None or self._client.loop(1):
                sys.exit("the daemon or the broker has stopped")


def publish(port: int, payloads: list[bytes]) -> None:
    """Write plain QoS 1 packets, so that the publisher takes no core from the daemon."""

    def packet(kind: int, body: bytes) -> bytes:
        length, size = bytearray(), len(body)
        while size >= 128:
            length.append(size & 127 | 128)
            size >>= 7
        return bytes([kind, *length, size]) + body

    topic = b"starclean/in/lab"
    with socket.create_connection((HOST, port)) as link, link.makefile("rb") as answers:
        link.sendall(packet(0x10, b"\0\4MQTT\4\2\0\0\0\3lab"))
        answers.read(4)
        for start in range(0, len(payloads), 1000):
            some = list(enumerate(payloads[start : start + 1000], 1))
            head = len(topic).to_bytes(2) + topic
            link.sendall(b"".join(packet(0x32, head + n.to_bytes(2) + body) for n, body in some))
            answers.read(4 * len(some))


def run(payloads: list[bytes]) -> tuple[list[Event], float]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        port = stack.enter_context(mosquitto(folder))
        rules = json.dumps(str((HERE / "intel_lab.rules").absolute()))
        config = folder / "starclean.toml"
        config.write_text(f'rules = [{rules}]\n[mqtt]\nport = {port}\n[http]\nlisten = ""\n')
        listener = Listener(port)
        starclean = Path(sys.executable).with_name("starclean")
        daemon = stack.enter_context(process(starclean, "run", "--config", config))
        listener.listen(lambda: listener.is_online, daemon)
        started = time.perf_counter()
        publisher = threading.Thread(target=publish, args=(port, [*payloads, b"end"]))
        publisher.start()
        # The report of the last, malformed message follows all the events.
        listener.listen(lambda: listener.is_done, daemon)
        return listener.events, time.perf_counter() - started


def report(readings: list[Reading], events: list[Event]) -> None:
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    flips = defaultdict(list)  # (rule, mote) -> the times of open, closed, open, ...
    for event in events:
        if event["type"] == "violation":
            flips[event["rule"], event["subject"]].append(round(event["ts"] * 1e6))
    next_us: dict[str, float] = defaultdict(lambda: float("inf"))
    counts = {band: [0] * (len(RULES) + 2) for band in BANDS}
    for time_us, mote, attrs in reversed(readings):
        flags = [is_flagged(flips[rule, mote], time_us, next_us[mote]) for rule in RULES]
        next_us[mote] = time_us
        row = next(counts[band] for band, holds in BANDS.items() if holds(attrs["temperature"]))
        for column, hit in enumerate([True, any(flags), *flags]):
            row[column] += hit
    print("| temperature | readings | flagged | by " + " | by ".join(RULES) + " |")
    for band, row in counts.items():
        print(f"| {band} | " + " | ".join(f"{count:,}" for count in row) + " |")


def is_flagged(flips: list[int], start_us: int, end_us: float) -> bool:
    """Tell whether the violation was open at any step's end while a reading was its mote's last.

    A step's events have the time of its latest reading, which can be another mote's.
    """
    before = bisect.bisect_left(flips, start_us)
    during = bisect.bisect_left(flips, end_us) - before
    return during > 1 or (before + during) % 2 == 1


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("folder", type=Path)
    folder = arguments.parse_args().folder
    readings = read_readings(folder)
    events, elapsed_s = run(
        [json.dumps(message).encode() for message in messages(folder, readings)]
    )
    report(readings, events)
    print(f"{len(readings):,} readings and {len(events):,} events in {elapsed_s:.1f} s:", end=" ")
    print(f"{len(readings) / elapsed_s:,.0f} readings/s")


if __name__ == "__main__":
    main()
