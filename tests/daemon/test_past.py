"""The history of a running daemon: its events, its readings and its bound."""

import csv
import json
import math
import random
import shutil
import sqlite3
import time
from contextlib import closing

import pytest
from harness import NEIGHBOURS, RANGE, ROOM, only_mosquitto, reading, wait_for

pytestmark = only_mosquitto

START = int(time.time()) - 86_400


def lines(site, *arguments):
    done = site.command("history", *arguments, "--format", "jsonl")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_past_violations_and_fixes_outlast_a_crash(site):
    client = site.start(NEIGHBOURS)
    for message in ROOM:
        client.send(message)
    for minute, value in enumerate([88, 89, 21.3, 60]):
        client.send(reading("s3", value, ts=START + 60 * minute))
    client.settle()
    site.kill()
    site.start()
    found = site.api("history", vertex="s3")["events"][::-1]
    assert [(e["state"], e["ts"] - START, e["end_ts"] and e["end_ts"] - START) for e in found] == [
        ("closed", 0, 120), ("retracted", 0, 120), ("open", 180, None), ("applied", 180, None),
    ]  # fmt: skip
    assert (found[1]["old"], found[1]["changes"]) == (89, 1)
    first = site.api("history", limit=3)
    assert site.api("history", before=first["next"])["events"] == found[:1]
    assert site.api("history", since=START + 150, type="fix")["events"] == found[3:]
    assert len(site.api("history", rule="neighbours_agree", until=START)["events"]) == 2
    site.stop()
    assert lines(site, "s3") == found and lines(site, "s1") == []
    assert "s3 breaks neighbours_agree" in site.command("history", "--since", "2d").stdout
    assert "no such events" in site.command("history", "--until", "2020-01-01").stdout
    assert site.command("history", "--since", "yesterday").returncode == 2


@pytest.mark.parametrize("harm", ["removed", "damaged"])
def test_a_lost_history_begins_anew_with_what_stands(site, harm):
    client = site.start(RANGE)
    client.send([reading("a", 99), reading("b", 99)])
    client.send(reading("a", 1))
    client.settle()
    site.stop()
    folder = site.folder / "data/history"
    if harm == "removed":
        shutil.rmtree(folder)
    for path in folder.glob("*") if harm == "damaged" else ():
        path.write_bytes(random.Random(1).randbytes(5000))
    site.start()
    client.send(reading("c", 99))
    client.settle()
    wait_for(lambda: [e["subject"] for e in site.api("history")["events"]] == ["c", "b"])
    assert [each["value"] for each in site.api("readings", vertex="c")["readings"]] == [99]
    assert not site.api("status")["problems"]


def test_a_backlog_with_no_times_odd_ids_and_a_repeat(site):
    client = site.start(RANGE)
    site.stop()
    for value in (2, 3, 99, 4, 5):
        client.send(reading("a", value))
    for value, second in (77, 0), (1, 1), (77, 0):
        client.send(reading("b", value, ts=START + second))
    odd = ["n\0a", "n\0b", "n\\u0000"]
    client.send([reading(name, 99) for name in odd])
    client.send(reading(odd[0], 1)).wait_for_publish()
    site.start().settle()
    kept = {name: site.api("readings", vertex=name)["readings"] for name in "ab"}
    assert [each["value"] for each in kept["a"]] == [2, 3, 99, 4, 5]
    assert [each["quality"] for each in kept["b"]] == ["suspect", "good"]
    found = [site.api("history", vertex=name)["events"] for name in odd]
    assert [event["state"] for [event] in found] == ["closed", "open", "open"]


def test_events_wait_while_they_cannot_be_written(site):
    client = site.start(RANGE)
    site.api("history")
    with closing(sqlite3.connect(site.folder / "data/history/events.sqlite")) as other:
        other.execute("ALTER TABLE episodes RENAME TO away")
        client.send(reading("a", 99))
        client.send(reading("a", 1))
        wait_for(lambda: "takes no events" in str(site.api("status")["problems"]))
        other.execute("ALTER TABLE away RENAME TO episodes")
    client.send(reading("b", 99))
    wait_for(lambda: [e["subject"] for e in site.api("history")["events"]] == ["b", "a"])


def test_the_readings_have_the_marks_of_the_clean_stream(site):
    site.configure(clean={"publish": True}, time={"lateness_s": 86_400})
    client, r = site.start(f"{NEIGHBOURS}\n{RANGE} clear after 10m"), random.Random(1)
    inventory = [update for message in ROOM[1:] for update in message]
    client.send([update | {"ts": START - 60} for update in [ROOM[0], *inventory]])
    client.settle()
    client.received.clear()
    for minute in range(60):
        values = (r.choice([21, 21.5, 22, 22.5, 30, 99.5]) for _ in range(3))
        ts = START + 60 * minute - 90 * (minute % 20 == 19)
        client.send([reading(f"s{n}", value, ts=ts) for n, value in enumerate(values, 1)])
    client.settle()
    stream = {
        (each["id"], each["ts"]): (each["quality"], each["attrs"]["value"])
        for each in client.on("out/clean")
    }
    site.kill()
    kept = lines(site, "--readings", "--since", str(START))
    found = {(each["id"], each["ts"]): (each["quality"], each["clean"]) for each in kept}
    late = {key for key, (quality, _) in found.items() if quality == "late"}
    assert len(late) == 9 and found.keys() == stream.keys()
    assert {key: found[key] for key in found.keys() - late}.items() <= stream.items()
    assert {"good", "fixed", "suspect"} <= {quality for quality, _ in found.values()}
    site.start()  # which seals them
    wait_for(lambda: [*site.folder.glob("data/history/*.parquet")])
    assert lines(site, "--readings", "--since", str(START)) == kept
    site.command("history", "s1", "--since", str(START), "--out", site.folder / "s1.csv")
    with (site.folder / "s1.csv").open() as file:
        assert [float(row["value"]) for row in csv.DictReader(file)] == [
            each["value"] for each in kept if each["id"] == "s1"
        ]


def test_the_bound_keeps_the_readings_around_a_violation_longest(site):
    site.configure(history={"megabytes": 4})
    client, r, folder = site.start(RANGE), random.Random(1), site.folder / "data/history"
    for second in range(300):
        values = (99 if (n, second) == (7, 5) else r.random() for n in range(1000))
        client.send([reading(f"s{n}", v, ts=START + second) for n, v in enumerate(values)])
        if second % 5 == 0:
            client.settle()
    client.settle()
    wait_for(lambda: len([*folder.glob("*.rows")]) <= 1)
    wait_for(lambda: [*folder.glob("*.excerpt.parquet")])
    site.stop()
    assert sum(path.stat().st_size for path in folder.iterdir()) <= 4 << 20
    assert [each["ts"] - START for each in lines(site, "s7", "--readings")][:9] == [*range(9)]
    times = [each["ts"] - START for each in lines(site, "s8", "--readings")]
    assert 0 < times[0] < 250 and times == [*range(times[0], 300)]


def test_the_days_end_it_and_none_turns_it_off(site):
    site.configure(history={"days": 2 / 86_400})
    client = site.start(RANGE)
    client.send(reading("a", 99))
    client.send([reading("a", 1), reading("b", 99)])
    client.settle()
    assert len(site.api("history")["events"]) == 2
    wait_for(lambda: not site.api("readings", vertex="a")["readings"])
    wait_for(lambda: [e["subject"] for e in site.api("history")["events"]] == ["b"])
    wait_for(lambda: not [*site.folder.glob("data/history/0*")])
    client.send(reading("after", 1))
    wait_for(lambda: [*site.folder.glob("data/history/0000000002.*")])
    site.stop()
    site.configure(history={"days": 0})
    site.start().send(reading("c", 1))
    client.settle()
    assert not site.api("readings", vertex="c")["readings"]


def test_rules_are_learned_from_the_readings_kept(site):
    client, r = site.start(RANGE), random.Random(1)
    for minute in range(300):
        wave, ts = 20 + 3 * math.sin(minute / 20), START + 60 * minute
        client.send([reading(f"s{n}", round(wave + r.gauss(n, 0.05), 2), ts=ts) for n in range(4)])
    client.settle()
    done = site.command("discover", "--series", "--out", site.folder / "learned.rules")
    assert "for 4 series, of which 4 have neighbours" in done.stdout
    site.reload((site.folder / "learned.rules").read_text())
    site.wait_for_log("reloaded")
    client.send(reading("s1", 60))
    wait_for(lambda: "value_range" in {event.get("rule") for event in client.events})
