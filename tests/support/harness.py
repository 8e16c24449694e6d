"""Real brokers, daemons and clients, on loopback. $MOSQUITTO names another build to test with."""

import http.client
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from urllib.parse import urlencode

import forked
import lmdb
import paho.mqtt.client as paho
import pytest
from msgspec.json import decode
from prometheus_client.parser import text_string_to_metric_families

HOST = "127.0.0.1"
STARCLEAN = str(Path(sys.executable).with_name("starclean"))
TESTS = Path(__file__).parents[1]
EXAMPLES = TESTS / "examples"
CONFIGS = Path(str(resources.files("starclean.configs")))

NEIGHBOURS = (CONFIGS / "site.rules").read_text()
ROOM = [json.loads(line) for line in (CONFIGS / "site.jsonl").read_text().splitlines()[:-1]]
RANGE = "rule in_range match (s) then s.value < 50"

only_mosquitto = pytest.mark.parametrize("broker", ["mosquitto"], indirect=True)

_EMBEDDED = f"""
import asyncio, sys
from starclean.daemon.mqtt.embedded_broker import embedded_broker
async def main():
    async with embedded_broker("{HOST}", int(sys.argv[1])):
        await asyncio.Event().wait()
asyncio.run(main())
"""


def program(name):
    """The path of a program that the tests can do without, though not in CI."""
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


def mosquitto():
    return program(os.environ.get("MOSQUITTO", "mosquitto"))


def has_websockets():
    """conda-forge's Mosquitto is built without them."""
    return b"Websockets support not available" not in Path(mosquitto()).read_bytes()


def need_websockets():
    if not has_websockets():
        pytest.skip("this Mosquitto is built without WebSockets")


def starclean(*arguments, **options):
    """What it says of compiling or of slow steps rests on the machine, and is left out."""
    if forked.IS_WANTED and options.keys() <= {"cwd"}:
        done = forked.run(arguments, options.get("cwd") or ".")
    else:
        command, options = [STARCLEAN, *map(str, arguments)], {"encoding": "utf-8", **options}
        done = subprocess.run(command, capture_output=True, timeout=120, **options)
    done.stderr = re.sub(r"(?m)^starclean: (compiling for this|busy for \d).*\n", "", done.stderr)
    return done


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


def reading(sensor, value, **more):
    return {"op": "vertex", "id": sensor, "attrs": {"value": value}, **more}


def vertex(name, label=None, **attrs):
    return {"op": "vertex", "id": name, "attrs": attrs} | ({"label": label} if label else {})


def edge(src, label, dst):
    return {"op": "edge", "src": src, "label": label, "dst": dst}


def told(events):
    return [(e["seq"], e["state"], e.get("subject") or e["vertex"]) for e in events]


@contextmanager
def commits_held_up(site):
    """LMDB has one writer at a time, so this makes the daemon's step last as long as we like."""
    with lmdb.open(str(site.folder / "data")) as env, env.begin(write=True):
        yield


def free_port():
    """A port below those that the system hands out, so it stays free while a broker restarts."""
    while True:
        port = 20_000 + uuid.uuid4().int % 12_000
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
            return port


class Broker:
    def __init__(self, kind, folder, settings="allow_anonymous true\n"):
        """`settings` follow those of Mosquitto's first listener."""
        self.kind, self.port = kind, free_port()
        self._command = [sys.executable, "-c", _EMBEDDED, str(self.port)]
        if kind == "mosquitto":
            self.config = folder / "mosquitto.conf"
            self.config.write_text(
                (CONFIGS / "mosquitto.conf").read_text()
                + f"persistence_location {folder}/\nlog_dest none\n"
                + ("user root\n" if os.getuid() == 0 else "")
                + f"listener {self.port} {HOST}\n{settings}"
            )
            self._command = [mosquitto(), "-c", str(self.config)]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self._process = subprocess.Popen(self._command)
        wait_for(self._listens)

    def _listens(self):
        assert self._process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def kill(self):
        self._process.kill()
        self._process.wait()

    def stop(self):
        """Unlike `kill`, this lets Mosquitto save its sessions."""
        self._process.terminate()
        self._process.wait()

    def reload(self):
        self._process.send_signal(signal.SIGHUP)


class Client:
    """Publishes updates, and keeps all that the daemon publishes."""

    def __init__(self, port, *, login=None, lasting=False):
        """A `lasting` one has a session, and comes back to a broker that restarts."""
        self.received = []
        self._paho = paho.Client(
            paho.CallbackAPIVersion.VERSION2, uuid.uuid4().hex[:20], clean_session=not lasting
        )
        self._paho.reconnect_delay_set(0.1, 0.5)
        if login:
            self._paho.username_pw_set(*login)
        self._paho.on_message = lambda _c, _d, m: self.received.append((m.topic, m.payload))
        self._paho.connect(HOST, port)
        self._paho.loop_start()
        self.subscribe("starclean/out/#", "starclean/status")

    def subscribe(self, *filters):
        subscribed = []
        self._paho.on_subscribe = lambda *_: subscribed.append(True)
        self._paho.subscribe([(each, 1) for each in filters])
        wait_for(lambda: subscribed)

    def close(self):
        self._paho.disconnect()
        self._paho.loop_stop()
        self._paho._reset_sockets()

    def is_connected(self):
        return self._paho.is_connected()

    def send(self, message, topic="in/test", qos=1, retain=False):
        payload = message if isinstance(message, bytes) else json.dumps(message)
        return self._paho.publish(f"starclean/{topic}", payload, qos, retain)

    def publish(self, topic, payload, retain=False):
        self._paho.publish(topic, payload, 1, retain)

    def on(self, start):
        # msgspec, because the standard library would take NaN.
        return [decode(p) for t, p in self.received[:] if t.startswith(f"starclean/{start}")]

    @property
    def events(self):
        return [event for event in self.on("out/") if "seq" in event]

    @property
    def rejections(self):
        return [report for report in self.on("out/rejected") if "/mark/" not in report["topic"]]

    @property
    def statuses(self):
        return [status["state"] for status in self.on("status")]

    def settle(self):
        """Wait for all that was sent to be handled, and its events to arrive."""
        mark = f"in/mark/{uuid.uuid4().hex}"
        self.send(b"a message that is rejected, after all before it", mark)
        wait_for(lambda: any(r["topic"].endswith(mark) for r in self.on("out/rejected")))


class Site:
    """A folder with a configuration and a store, the daemon on it, and a client."""

    def __init__(self, stack, folder, port, embedded=False):
        self._stack, self.folder, self._port = stack, folder, port
        self.process = self.client = None
        self.config, self._log = folder / "starclean.toml", folder / "log"
        self._settings = {
            "http": {"listen": f"{HOST}:0"},
            "mqtt": {"host": HOST, "port": port, "keepalive_s": 4, "embedded": embedded},
        }
        self.configure()
        stack.callback(self.kill)
        stack.callback(lambda: print(self.log))

    def configure(self, **sections):
        """Change some settings in the file: configure(limits={"store_mb": 1})."""
        for name, settings in sections.items():
            self._settings[name] = self._settings.get(name, {}) | settings
        lines = ['rules = ["site.rules"]']
        for name, settings in self._settings.items():
            lines += [f"[{name}]", *(f"{key} = {json.dumps(v)}" for key, v in settings.items())]
        self.config.write_text("\n".join(lines) + "\n")

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def connect(self, **options):
        self.client = Client(self._port, **options)
        self._stack.callback(self.client.close)
        return self.client

    def launch(self, rules=None, *, under=None, **environment):
        """With `under`, the start of a command line, this runs the installed command."""
        if rules is not None:
            (self.folder / "site.rules").write_text(rules)
        arguments = ["run", "--config", self.config]
        with self._log.open("w") as log:
            if under is None and forked.IS_WANTED:
                self.process = forked.Forked(arguments, os.devnull, self._log, environment)
            else:
                command = [*(under or ()), STARCLEAN, *arguments]
                self.process = subprocess.Popen(command, stderr=log, env=os.environ | environment)

    def wait_for_log(self, text, times=1):
        wait_for(lambda: self.log.count(text) >= times or self.process.poll() is not None)
        assert self.process.poll() is None

    def start(self, rules=None, **options):
        client = self.client or self.connect()
        self.launch(rules, **options)
        self.wait_for_log("online at")
        return client

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0
        assert "Traceback" not in self.log

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def reload(self, rules=None):
        if rules is not None:
            (self.folder / "site.rules").write_text(rules)
        self.process.send_signal(signal.SIGHUP)

    def command(self, *arguments):
        return starclean(*arguments, "--config", self.config)

    @property
    def http_port(self):
        return int(re.search(r"/metrics on \S+:(\d+)", self.log)[1])

    def get(self, path, method="GET", **headers):
        """Return the status and the text."""
        connection = http.client.HTTPConnection(HOST, self.http_port, timeout=60)
        try:
            connection.request(method, path, headers=headers)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()
        finally:
            connection.close()

    def api(self, name, /, **parameters):
        status, text = self.get(f"/api/{name}?{urlencode(parameters)}")
        assert status == 200, text
        return decode(text)

    def metrics(self):
        _, text = self.get("/metrics")
        return {
            " ".join(
                [sample.name.removeprefix("starclean_"), *sample.labels.values()]
            ): sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
        }
