"""The daemon under a failing broker, link, disk and clock."""

import random
import resource
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import cgroups
import forked
import pytest
import state
from harness import RANGE, Site, only_mosquitto, reading, told, wait_for
from proxy import Proxy
from scripted import PUBACK, PUBLISH, ScriptedBroker, puback, publish

from starclean.storage.messages.updates import payload_of

pytestmark = [only_mosquitto, pytest.mark.usefixtures("broker")]

_CLOCK = """
import pathlib, time
real, offset = time.time, pathlib.Path(__file__).with_name("offset")
time.time = lambda: real() + float(offset.read_text())
time.time_ns = lambda: int(time.time() * 1e9)
"""
_READER = """
import lmdb, os, sys
for _ in range(int(sys.argv[2])):
    if not os.fork():
        txn = lmdb.open(sys.argv[1], readonly=True).begin()
        os.kill(os.getpid(), 9)
    assert os.wait()[1] == 9
"""


def open_subjects(client):
    return {subject for _, subject in state.after(client.events)[0]}


def bulky(number):
    update = reading(f"s{number}", 99)
    update["attrs"]["note"] = random.Random(number).randbytes(25_000).hex()
    return update


def test_a_broker_that_restarts_with_its_sessions(site, broker):
    client = site.connect(lasting=True)
    site.start(RANGE)
    for number in range(600):
        sending = client.send(reading(f"s{number}", 99))
        if number % 200 == 100:
            sending.wait_for_publish()
            broker.stop()
            broker.start()
            wait_for(client.is_connected)
    client.settle()
    assert len(open_subjects(client)) == 600
    assert "trying again" in site.log and "lost the session" not in site.log


def test_a_stalled_link_is_given_up_and_nothing_is_lost(site, broker):
    with Proxy(broker.port) as proxy:
        site.configure(mqtt={"port": proxy.port, "keepalive_s": 2})
        client = site.start(RANGE)
        for number in range(400):
            client.send(reading(f"s{number}", 99))
            if number == 200:
                wait_for(lambda: client.events)
                proxy.stall()
        site.wait_for_log("online at", times=2)
        client.settle()
        assert len(open_subjects(client)) == 400
        assert site.get("/readyz") == (200, "ok\n")


def test_an_outbox_that_cannot_drain_pauses_the_input(tmp_path):
    with ScriptedBroker() as script, ExitStack() as stack:
        site = Site(stack, tmp_path, script.port)
        site.configure(limits={"outbox_events": 3})
        site.launch(RANGE)
        script.accept()
        script.welcome()
        script.send(publish(payload_of([reading(name, 99) for name in "abc"]), 1))
        answers = [script.next() for _ in range(5)]
        assert [answer.kind for answer in answers] == [PUBACK] + [PUBLISH] * 4
        assert sum(b'"paused":"outbox"' in answer.payload for answer in answers) == 1

        script.send(publish(payload_of(reading("d", 99)), 2))
        wait_for(lambda: site.metrics()["queue_depth"] == 1)
        status, text = site.get("/readyz")
        assert status == 503 and "`limits.outbox_events` is 3" in text
        assert site.get("/healthz")[0] == 200 and site.metrics()["updates_applied_total"] == 3

        script.send(b"".join(puback(answer.packet_id) for answer in answers[1:]))
        answers = [script.next() for _ in range(3)]
        assert (PUBACK, 2, b"") in answers and any(b'"seq":4' in a.payload for a in answers)


def fills_up_and_resumes(site, reason, make_room, count=150):
    client = site.client
    for number in range(count):
        client.send(bulky(number))
    site.wait_for_log("input is paused")
    wait_for(lambda: client.on("status")[-1].get("paused") == reason)

    def while_paused():  # a store that frees some pages goes on for a moment
        metrics, (status, text) = site.metrics(), site.get("/readyz")
        return metrics[f"input_paused {reason}"] == 1 and status == 503 and (metrics, text)

    metrics, text = wait_for(while_paused)
    assert metrics["updates_applied_total"] < count
    assert "input is paused" in text and site.get("/healthz")[0] == 200
    make_room()
    client.settle()
    assert len(open_subjects(client)) == count
    wait_for(lambda: "paused" not in client.on("status")[-1])
    assert "input is resumed" in site.log and site.get("/readyz")[0] == 200


def limit_files(site, size):
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_disk_that_takes_no_more(site):
    site.start(RANGE)
    limit_files(site, 1 << 20)
    fills_up_and_resumes(site, "disk", lambda: limit_files(site, resource.RLIM_INFINITY))


@pytest.mark.skipif(not forked.IS_WANTED, reason="the installed command sees the real limits")
def test_a_memory_limit_that_is_reached(site):
    system = cgroups.System(site.folder / "system")
    system.limit(500, 100)
    site.start(RANGE, **{cgroups.VARIABLE: str(system.root)})
    system.limit(500, 480)

    def is_paused():  # the room is looked at after a commit
        site.client.send([])
        return "input is paused" in site.log

    wait_for(is_paused)
    assert "20 MB of memory are left of the service's limit of 500 MB" in site.log
    assert site.metrics()["memory_room_bytes"] == 20 << 20
    fills_up_and_resumes(site, "memory", lambda: system.limit(1000, 480), count=20)


def test_what_a_full_disk_did_not_take_is_not_acknowledged(site):
    client = site.start(RANGE)
    limit_files(site, 1 << 20)
    for number in range(60):
        client.send(bulky(number))
    site.wait_for_log("input is paused")
    site.stop()
    site.start()
    client.settle()
    assert len(open_subjects(client)) == 60


def test_a_real_file_system_that_is_full(site):
    folder = site.folder / "data"
    folder.mkdir()
    script = f'mount -t tmpfs -o size=40m none {folder} && fallocate -l 39m {folder}/x && exec "$@"'
    under = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh"]
    if subprocess.run([*under, "true"], capture_output=True).returncode:
        pytest.skip("this machine lets no process have mounts of its own")
    site.start(RANGE, under=under)
    fills_up_and_resumes(site, "disk", Path(f"/proc/{site.process.pid}/root{folder}/x").unlink)


def test_the_cap_on_the_store(site):
    def raise_the_cap():
        site.configure(limits={"store_mb": 100})
        site.reload()

    site.configure(limits={"store_mb": 1})
    site.start(RANGE)
    fills_up_and_resumes(site, "store", raise_the_cap)


def test_killed_readers_use_up_no_slots_and_pin_no_pages(site):
    client, store = site.start(RANGE), site.folder / "data"
    for number in range(3):  # LMDB has 126
        subprocess.run([sys.executable, "-c", _READER, store, "100"], check=True)
        time.sleep(1)  # they are looked for once a second
        client.send(reading(f"s{number}", 99))
        client.settle()
    before = site.metrics()["store_size_bytes"]
    for _ in range(100):
        client.settle()
    assert site.metrics()["store_size_bytes"] < before + (200 << 10)
    assert len(site.api("state")["events"]) == 3
    assert site.command("backup", site.folder / "backup").returncode == 0


def test_a_retained_message_does_not_undo_newer_data(site, broker):
    client = site.start(RANGE)
    client.send(reading("a", 99), "in/first", retain=True)
    client.send(reading("a", 1), "in/later")
    client.settle()
    site.stop()
    client.send(reading("b", 99), "in/away", retain=True).wait_for_publish()
    client.send(reading("c", 99), "in/unqueued", qos=0, retain=True)
    client.send(reading("b", 1), "in/later").wait_for_publish()
    site.start()
    client.settle()
    assert open_subjects(client) == {"c"} and len(client.events) == 5

    site.stop()
    site.configure(mqtt={"client_id": "one with no session"})
    client.send(reading("d", 99), "in/away", retain=True).wait_for_publish()
    site.start()
    client.settle()
    assert told(client.events[5:]) == [(6, "open", "d")]
    assert site.metrics()["retained_skipped_total"] == 2


def test_a_subscription_ends_with_its_setting(site, broker):
    client = site.start(RANGE)
    site.stop()
    client.send(reading("queued", 99)).wait_for_publish()
    site.configure(mqtt={"prefix": "starclean/out/new"})
    with Proxy(broker.port) as proxy:
        site.configure(mqtt={"port": proxy.port})
        site.start()
        client.send(reading("unsubscribed", 99))
        client.send(reading("wanted", 99), "out/new/in/test")
        assert told(wait_for(lambda: client.on("out/new/out/"))) == [(1, "open", "wanted")]
        assert b"queued" in proxy.carried and b"unsubscribed" not in proxy.carried


def test_future_times_and_a_clock_that_is_wrong(site):
    def set_clock(to_s):
        (site.folder / "next").write_text(str(to_s - time.time()))
        (site.folder / "next").replace(site.folder / "offset")

    now, year = 1_780_000_000, 365 * 86_400
    (site.folder / "sitecustomize.py").write_text(_CLOCK)
    set_clock(5)
    client = site.start(RANGE, under=[], PYTHONPATH=str(site.folder))
    for step, clock in enumerate([5, now, now + 20 * year, 5, now]):
        set_clock(clock)
        client.send(reading("a", 99, ts=now + 100 * year))
        client.send(reading("a", 1, ts=now + step))
        client.send(reading("a", 99, ts=now - 1))  # late, and so ignored
        client.settle()
        assert [event["state"] for event in client.events] == ["open", "closed"] * (step + 1)
        assert abs(client.events[-2]["ts"] - clock) < 600
    assert site.metrics()["future_updates_total"] == 5
    assert client.statuses == ["online"] and site.get("/healthz")[0] == 200
