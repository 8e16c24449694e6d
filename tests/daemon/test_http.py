"""The API and the commands that show a daemon's state."""

import json
import socket
from contextlib import ExitStack

import state
from harness import HOST, NEIGHBOURS, RANGE, ROOM, only_mosquitto, reading

pytestmark = only_mosquitto

MARKUP = '<img src=x onerror="document.title=1">&amp;\x1b[2J\u202e#+/'


def pages(site, between=lambda: None, **filters):
    found = [site.api("state", **filters)]
    while found[-1]["next"]:
        between()
        found.append(site.api("state", after=found[-1]["next"], **filters))
    return found


def key(event):
    return event["type"], event.get("rule"), event.get("subject") or event["vertex"]


def test_a_late_consumer_catches_up_while_the_state_changes(site):
    client = site.start(f"{RANGE} rule one match (s:One) then s.value = 1")
    names = [f"s{number}" for number in range(1200)] + ["long" * 100]
    client.send([reading(name, 99) for name in names])
    client.send([reading(name, 99, label="One") for name in names[-20:]])
    client.settle()
    changes = iter(range(10**6))

    def change():
        step = next(changes)
        client.send([reading(name, [1, 99][step % 2]) for name in names[step::7]])
        client.settle()

    found = pages(site, change, limit=300)
    assert len(found) > 3 and found[0]["seq"] == 1241 < found[-1]["seq"]
    known = {key(event): event for page in found for event in page["events"]}
    for event in client.events[found[0]["seq"] :]:
        known[key(event)] = event
    standing = [event for event in known.values() if event["state"] in ("open", "applied")]
    violations, fixes = state.after(client.events)
    assert len(standing) == len(violations) + len(fixes)

    for filters, wanted in [
        ({}, lambda e: True),
        ({"type": "fix"}, lambda e: e["type"] == "fix"),
        ({"type": "violation", "rule": "one"}, lambda e: e.get("rule") == "one"),
        ({"rule": "one"}, lambda e: e.get("rule") != "in_range"),
        ({"search": "S119"}, lambda e: "s119" in key(e)[2]),
    ]:
        listed = [event for page in pages(site, limit=200, **filters) for event in page["events"]]
        assert listed and sorted(listed, key=key) == sorted(filter(wanted, standing), key=key)

    for path in ("limit=0", "limit=x", "after=%00", "after=AAAA", "typ=fix", "search=%ff"):
        status, text = site.get(f"/api/state?{path}")
        assert status == 400 and json.loads(text)["error"]
    assert site.get("/api/explain")[0] == 400 and site.get("/api/explain?vertex=x")[0] == 404
    assert site.get("/api/state", "POST")[0] == 405 and site.get("/../log")[0] == 404
    assert site.get("/api/state", Host="site.example")[0] == 421
    assert site.get("/metrics", Host="site.example")[0] == 200
    with ExitStack() as idle:
        for _ in range(50):
            idle.enter_context(socket.create_connection((HOST, site.http_port)))
        assert site.get("/healthz") == (200, "ok\n")
    site.stop()


def test_status_and_explain_with_and_without_a_daemon(site):
    client = site.start(NEIGHBOURS)
    odd = {"op": "edge", "src": MARKUP, "label": "in", "dst": "lab"}
    client.send([*(u for m in ROOM for u in (m if isinstance(m, list) else [m])), odd])
    client.send(reading(MARKUP, 88, label="Sensor"))
    client.settle()
    status, live = site.command("status"), site.command("explain", MARKUP)
    assert status.returncode == 0 and "is taking updates" in status.stdout
    assert "1  neighbours_agree" in status.stdout
    assert "disagrees with 3:\n    s1: y.value = 21.2" in live.stdout
    assert "votes under neighbours_agree" in live.stdout
    assert live.stdout.replace("\n", "").isprintable()
    assert json.loads(site.command("status", "--format", "jsonl").stdout)["seq"] == 2
    missing = site.command("explain", "s9")
    assert (missing.returncode, missing.stderr) == (2, "there is no vertex `s9`\n")

    site.stop()
    status = site.command("status")
    assert status.returncode == 1 and "not running" in status.stdout
    assert site.command("explain", MARKUP).stdout == live.stdout
