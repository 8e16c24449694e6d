"""The daemon as systemd and an operator see it: notices, the watchdog, logs and reloads."""

import json
import os
import signal
import socket
import subprocess
from contextlib import suppress

import pytest
from harness import RANGE, STARCLEAN, commits_held_up, only_mosquitto, reading, told, wait_for

pytestmark = only_mosquitto

LOW = "rule too_low match (s) then s.value > 5"


class Manager:
    """systemd's end of the notify protocol."""

    def __init__(self, link):
        self._link, self.address = link, link.getsockname()

    def heard(self):
        """Return the lines that have come since the last call."""
        lines = []
        with suppress(BlockingIOError):
            while True:
                lines += self._link.recv(4096, socket.MSG_DONTWAIT).decode().split("\n")
        return lines

    def until(self, start):
        lines = []
        wait_for(lambda: lines.extend(self.heard()) or any(x.startswith(start) for x in lines))
        return lines


@pytest.fixture
def manager(tmp_path_factory):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind(str(tmp_path_factory.mktemp("n") / "notify"))
        yield Manager(link)


def test_notices_and_a_watchdog_that_notices_a_stuck_engine(site, manager):
    client = site.connect()
    site.launch(RANGE, NOTIFY_SOCKET=manager.address, WATCHDOG_USEC="2000000")
    assert manager.until("STATUS=online at")[0] == "READY=1"
    manager.until("WATCHDOG=1")

    with commits_held_up(site):
        client.send(reading("a", 99))
        assert "no progress" in manager.until("STATUS=the engine")[-1]
        assert site.get("/healthz") == (503, "the engine is stuck\n")
        assert site.metrics()["healthy"] == 0 and site.command("status").returncode == 1
        assert "WATCHDOG=1" not in manager.heard()
    manager.until("WATCHDOG=1")
    assert site.get("/healthz")[0] == 200

    site.reload()
    lines = [line.partition("=")[0] for line in manager.until("READY=1")]
    assert lines.index("RELOADING") + 1 == lines.index("MONOTONIC_USEC") < lines.index("READY")
    (site.folder / "site.rules").write_text("rule unfinished")
    assert site.command("reload").returncode == 2
    assert "READY=1" in manager.heard()  # or systemd would go on waiting after a refusal
    site.process.terminate()
    manager.until("STOPPING=1")
    assert site.process.wait() == 0


def test_json_logs_carry_the_journals_priorities(site):
    site.configure(log={"format": "json"})
    (site.folder / "site.rules").write_text(RANGE)
    with (site.folder / "log").open("w") as log:
        stream = os.fstat(log.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        command = [STARCLEAN, "run", "--config", site.config]
        site.process = subprocess.Popen(command, stderr=log, env=environment)
    site.wait_for_log("online at")
    site.connect().send(b"?", "in/\u202e<0>")
    site.wait_for_log("rejected")
    site.stop()
    levels = {(line[:3], json.loads(line[3:])["level"]) for line in site.log.splitlines()}
    assert levels == {("<6>", "info"), ("<4>", "warning")} and site.log.isascii()


def test_changed_rules_bring_only_the_difference_and_bad_ones_change_nothing(site):
    client = site.start(RANGE)
    client.send([reading("high", 99), reading("higher", 200), reading("low", 1)])
    client.settle()
    site.reload(f"{RANGE.replace('50', '100')}\n{LOW}")
    site.wait_for_log("reloaded: 2 rules, 2 events")
    client.settle()
    assert told(client.events[2:]) == [(3, "closed", "high"), (4, "open", "low")]

    site.reload("rule broken match (s) then s.value >")
    site.wait_for_log("keeping the last good rules")
    assert "site.rules:1:" in wait_for(lambda: client.on("status")[-1].get("rules_error"))
    client.send(reading("lower", 0))
    client.settle()
    status = site.command("status")
    assert status.returncode == 1 and "site.rules:1:" in status.stdout
    assert site.metrics()["rules_loaded"] == 0 and site.get("/readyz")[0] == 200

    site.kill()
    site.start()  # with the file still broken
    client.send(reading("lowest", -1))
    client.settle()
    # The last event before the crash may come twice.
    assert {event for event in told(client.events) if event[0] > 4} == {
        (5, "open", "lower"),
        (6, "open", "lowest"),
    }

    site.configure(mqtt={"keepalive_s": 9})
    site.reload(RANGE.replace("50", "100"))
    site.wait_for_log("a change to `mqtt.keepalive_s` takes a restart")
    client.settle()
    closed = [(seq, state) for seq, state, _ in told(client.events) if seq > 6]
    assert closed == [(7, "closed"), (8, "closed"), (9, "closed")]
    assert site.metrics()["rules_loaded"] == 1 and "violations_open too_low" not in site.metrics()

    site.stop()
    site.launch(RANGE)
    site.wait_for_log("serving")
    site.process.send_signal(signal.SIGHUP)  # too early to be acted on, and no reason to end
    site.wait_for_log("online at")
    client.settle()
    assert [event for event in told(client.events) if event[0] > 9] == [(10, "open", "high")]
