"""The API, the page and the commands that show a daemon's state."""

import json
import socket
from contextlib import ExitStack

import state
from browser import Browser
from harness import HOST, NEIGHBOURS, RANGE, ROOM, only_mosquitto, reading, vertex, wait_for

pytestmark = only_mosquitto

MARKUP = '<img src=x onerror="document.title=1">&amp;\x1b[2J\u202e#+/'
SHOWN = '<img src=x onerror="document.title=1">&amp;\\u{1b}[2J\\u{202e}#+/'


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


def test_the_page_lists_filters_and_explains_and_text_stays_text(site):
    with Browser(site.folder) as browser:
        client = site.start(f"{NEIGHBOURS}\nrule `<b>range` match (s) then s.value < 50")
        for message in ROOM:
            client.send(message)
        client.send([reading(f"t{number:03}", 2**63 - 1) for number in range(120)])
        client.send({"op": "edge", "src": MARKUP, "label": "in", "dst": "lab"})
        client.send(reading(MARKUP, 88, label="Sensor"))
        client.settle()
        origin = f"http://{HOST}:{site.http_port}/"
        browser.call("Page.navigate", url=origin)
        browser.shows("#health", ["Taking updates"])
        wait_for(lambda: len(browser.texts("#rows tr")) == 100)
        assert browser.texts("#rows td")[:3] == ["t000", "<b>range", f"value was {2**63 - 1}"]
        browser.click("#more")
        wait_for(lambda: len(browser.texts("#rows tr")) == 122)

        browser.enter("search", "T11")
        browser.shows("#rows a", [f"t11{digit}" for digit in range(10)])
        browser.enter("search", "")
        browser.enter("rule", "neighbours_agree")
        browser.shows("#rows a", [SHOWN])
        browser.enter("type", "fix")
        browser.shows(
            "#rows td:nth-child(3)", [f"value should be {client.events[-1]['new']}, not 88"]
        )

        browser.click("#rows a")
        wait_for(lambda: "Breaks <b>range" in browser.texts("#account h2"))
        assert "s1: y.value = 21.2" in browser.texts("#account p")
        drawn = [f"{SHOWN} (Sensor)", "lab (Room)", "s1 (Sensor)", "s2 (Sensor)", "s3 (Sensor)"]
        assert browser.texts("#graph title") == drawn and len(browser.texts("#graph line")) == 4
        assert len(browser.texts("#graph .violated.fixed")) == 1
        assert browser.texts("img, b") == [] and browser.run("document.title") == "starclean"
        for width in (1280, 380):
            browser.resize(width, 800)
            assert browser.run("document.documentElement.scrollWidth") <= width

        client.send(reading(MARKUP, 21))
        browser.shows("#rows a", [])
        browser.click("#graph a:nth-of-type(2)")
        browser.shows("#account h2", ["lab (Room)", "No violation and no fix."])
        kinds = [event["method"] for event in browser.events]
        assert "Runtime.exceptionThrown" not in kinds and "Log.entryAdded" not in kinds
        asked = [e["params"]["request"]["url"] for e in browser.events if "request" in e["params"]]
        assert asked and all(url.startswith((origin, "data:")) for url in asked)

        site.stop()
        wait_for(lambda: "does not answer" in browser.texts("#health")[0])


def test_the_page_draws_a_deduced_edge(site):
    with Browser(site.folder) as browser:
        client = site.start("rule r match (a:AHU), (v:VAV) then (a)-[:feeds]->(v)")
        client.send([vertex("ahu", "AHU"), vertex("box", "VAV")])
        client.settle()
        browser.call("Page.navigate", url=f"http://{HOST}:{site.http_port}/#vertex=box")
        browser.shows("#graph title", ["box (VAV)", "ahu (AHU)"])
        assert len(browser.texts("#graph line.deduced")) == 1
        browser.shows("#rows td:nth-child(3)", ["an edge was missing, or unwanted"])
