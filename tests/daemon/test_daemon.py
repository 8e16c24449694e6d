"""The daemon as a process, against a real broker."""

import json
import re
import time
from contextlib import ExitStack

import msgspec
import state
from harness import (
    EXAMPLES,
    NEIGHBOURS,
    RANGE,
    ROOM,
    Site,
    commits_held_up,
    free_port,
    only_mosquitto,
    reading,
    starclean,
    told,
    wait_for,
)

from starclean.daemon.mqtt.inbox import MOST_MESSAGES
from starclean.pipeline import replay


def test_events_are_those_of_replay(site):
    client = site.start((EXAMPLES / "room.rules").read_text())
    lines = (EXAMPLES / "room.jsonl").read_bytes().splitlines()
    for line in lines:
        client.send(line, "truth/test")
        client.settle()
    expected = list(replay(EXAMPLES / "room.rules", lines))
    assert [e | {"ts": 0} for e in client.events] == [e | {"ts": 0} for e in expected]
    assert {topic for topic, _ in client.received} == {
        "starclean/status",
        "starclean/out/rejected",
        "starclean/out/violations/neighbours_agree",
        "starclean/out/fixes/neighbours_agree",
        "starclean/out/fixes/truth",
    }


@only_mosquitto
def test_bad_messages_are_rejected_whole_and_counted(site):
    client = site.start(RANGE + "\nrule `a/+#b` match (s) then s.value < 60")
    client.send(b"\xff{not json")
    client.send([reading("a", 99), {"op": "vertex"}], "in")
    client.send(reading("b", 99, trusted=True))
    client.send(msgspec.msgpack.encode([reading("c", 99), reading("d", 1)]))
    client.settle()
    assert told(client.events) == [(1, "open", "c"), (2, "open", "c")]
    assert len(client.on("out/violations/a%2F%2B%23b")) == 1
    first, second, third = client.rejections
    assert (first["topic"], first["payload"]) == ("starclean/in/test", "\\xff{not json")
    assert "`id`" in second["reason"] and "$[1]" in second["reason"]
    assert "truth/#" in third["reason"]

    wait_for(lambda: site.metrics()["outbox_depth"] == 0)
    metrics = site.metrics()
    counted = ["messages_received", "updates_received", "updates_applied", "updates_rejected"]
    assert [metrics[f"{name}_total"] for name in counted] == [5, 6, 2, 4]
    assert metrics["violations_open in_range"] == metrics["mqtt_connected"] == 1
    assert metrics["fixes_applied in_range"] == metrics["queue_depth"] == 0
    stages = ["decode", "apply", "stage1", "stage2", "chase", "commit"]
    growing = ["store_size_bytes", "step_seconds_count", "commit_seconds_sum"]
    assert all(metrics[name] > 0 for name in growing + [f"busy_seconds_total {s}" for s in stages])


def test_retained_large_and_any_qos_and_a_burst_of_events(site):
    client, many = site.connect(), 1200
    client.send(reading("kept", 99), retain=True).wait_for_publish()
    site.start(RANGE)
    wait_for(lambda: client.events)
    for qos in range(3):
        padded = json.dumps(reading(f"q{qos}", 99)).encode() + b" " * 1_200_000
        client.send(padded, qos=qos).wait_for_publish()
        client.settle()
    client.send([reading(f"s{number:04}", 99) for number in range(many)])
    client.settle()
    subjects = ["kept", "q0", "q1", "q2", *(f"s{number:04}" for number in range(many))]
    assert [event["seq"] for event in client.events] == list(range(1, len(subjects) + 1))
    assert sorted(event["subject"] for event in client.events) == subjects
    assert client.statuses == ["online"]


@only_mosquitto
def test_a_restart_announces_nothing_again_and_misses_nothing(site):
    client = site.start(NEIGHBOURS)
    for message in [*ROOM, reading("s3", 88)]:
        client.send(message)
    client.settle()
    site.stop()
    wait_for(lambda: client.statuses == ["online", "offline"])
    client.send(reading("s3", 21)).wait_for_publish()
    site.start()
    client.settle()
    assert "lost the session" not in site.log
    states = ["open", "applied", "closed", "retracted"]
    assert told(client.events) == [(seq, name, "s3") for seq, name in enumerate(states, 1)]

    site.kill()
    wait_for(lambda: client.statuses == ["online", "offline"] * 2)  # the will
    late = site.connect()
    assert wait_for(lambda: late.statuses)[0] == "offline"


def test_it_waits_for_the_broker_and_subscribes_again(site, broker):
    broker.kill()
    site.launch(RANGE)
    site.wait_for_log("trying again", times=2)
    for life, sensor in enumerate("ab", 1):
        broker.start()  # with no memory of the session
        site.wait_for_log("online at", times=life)
        client = site.connect()
        client.send(reading(sensor, 99))
        client.settle()
        assert told(client.events)[-1] == (life, "open", sensor)
        client.close()
        broker.kill()
        wait_for(lambda: site.metrics()["mqtt_connected"] == 0)
    assert site.log.count("lost the session") == 1
    site.stop()


@only_mosquitto
def test_a_long_step_stops_neither_keep_alives_nor_metrics_and_drops_nothing(site):
    client = site.start(RANGE)
    count = MOST_MESSAGES + 1500
    with commits_held_up(site):
        for number in range(count):
            # QoS 0 has no window at the broker, so only the daemon can hold it back.
            client.send(reading("s", 99 if number % 1000 == 0 else 1), qos=0)
        wait_for(lambda: site.metrics()["queue_depth"] >= MOST_MESSAGES)
        time.sleep(10)  # more than twice the keep-alive
        assert site.metrics()["queue_depth"] == MOST_MESSAGES
    client.settle()
    wait_for(lambda: site.metrics()["updates_applied_total"] == count)
    assert [event["state"] for event in client.events] == ["open", "closed"] * 7
    assert client.statuses == ["online"]


@only_mosquitto  # the embedded broker never sends a message twice
def test_nothing_is_acknowledged_before_its_commit(site):
    client = site.start(RANGE)
    with commits_held_up(site):
        client.send(b"rubbish")
        for number in range(1100):
            client.send(reading(f"s{number}", 99))
            if number == 0:
                wait_for(lambda: site.metrics()["busy_seconds_total decode"] > 0)
        wait_for(lambda: site.metrics()["queue_depth"] > 900)
        site.kill()
    assert not client.events and not client.rejections
    site.start()
    client.settle()
    assert len(client.rejections) == 1
    assert len(state.after(client.events)[0]) == 1100


@only_mosquitto
def test_events_wait_in_the_outbox_while_the_broker_is_away(site, broker):
    client = site.start(RANGE)
    with commits_held_up(site):
        client.send(reading("a", 99))
        wait_for(lambda: site.metrics()["step_seconds_count"] == 1)
        client.close()
        broker.kill()
    wait_for(lambda: site.metrics()["outbox_depth"] == 1)
    site.kill()
    broker.start()
    client = site.connect()
    site.start()
    client.settle()
    assert told(client.events) == [(1, "open", "a")]


def test_run_with_the_embedded_broker(tmp_path):
    with ExitStack() as stack:
        site = Site(stack, tmp_path, free_port(), embedded=True)
        site.launch(RANGE)
        site.wait_for_log("online at")
        client = site.connect()
        client.send(reading("a", 99))
        client.settle()
        assert told(client.events) == [(1, "open", "a")]

        second = starclean("run", "--config", site.config)
        assert second.returncode == 2 and "another starclean" in second.stderr
        site.stop()
        wait_for(lambda: client.statuses == ["online", "offline"])


def test_the_demo_catches_fixes_and_retracts(tmp_path):
    result = starclean("demo", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    scene = result.stdout.split("\n2. ")[1].split("\n4. ")[0]
    assert "lab-2 breaks in_range" in scene
    assert "value of lab-2 should be 21.5, not 122.2" in scene
    assert "retracted  value of lab-2" in scene
    assert "spare-7 is the same as office-3" in result.stdout
    opened = re.findall(r"violation +(\S+) breaks (not?_\w+)", result.stdout)
    assert opened == [
        ("lab-2", "no_jump"),
        ("lab-3", "not_stuck"),
        ("office-4", "no_drift"),
        ("lab-4", "not_silent"),
    ]
    assert not list(tmp_path.iterdir())
