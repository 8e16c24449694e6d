"""Mutes, acknowledgements, and fixes that are accepted or rejected, from the command line."""

import getpass
import json

import pytest
import state
from harness import NEIGHBOURS, ROOM, edge, only_mosquitto, reading, vertex, wait_for

pytestmark = only_mosquitto

FLOORS = "rule floor match (s:Sensor)-[:in]->(r:Room) then s.floor = r.floor\n"


def done(site, *arguments):
    outcome = site.command(*arguments)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    return outcome.stdout


def refused(site, *arguments):
    outcome = site.command(*arguments)
    assert outcome.returncode == 2 and not outcome.stdout
    return outcome.stderr


def fixes(client):
    client.settle()
    return {cell: new[1] for cell, (_, new) in state.after(client.events)[1].items()}


@pytest.fixture
def lab(site):
    client = site.start(NEIGHBOURS + FLOORS)
    for message in ROOM:
        client.send(message)
    client.send([reading("s3", 88.1), vertex("lab", floor=2), edge("s1", "via", "g")])
    client.send([vertex("s1", floor=7), vertex("s2", floor=2), vertex("s3", floor=2)])
    assert fixes(client) == {("s3", "value"): 21.4, ("s1", "floor"): 2}
    return client


def test_mutes_change_no_event_outlast_a_crash_and_end(site, lab):
    before = lab.events
    assert "Muted g and the 1 behind it until 20" in done(
        site, "mute", "g", "--behind", "--for", "1h30m", "--note", "new \x1b[2Jrouter"
    )
    assert done(site, "mute", "--rule", "floor", "--for", "2d").startswith("Muted the rule floor")
    assert done(site, "ack", "s3") == "Acknowledged 1 violation of s3.\n"
    assert "no vertex `s9`" in refused(site, "ack", "s9")
    assert "did you mean `floor`" in refused(site, "mute", "--rule", "flor", "--for", "1h")
    assert "no duration" in refused(site, "mute", "s1", "--for", "soon")
    assert "name a vertex" in refused(site, "mute", "--for", "1h")
    assert "no open violation" in refused(site, "ack", "s2")
    assert "in force are for" in refused(site, "unmute", "s1")
    site.kill()
    assert site.command("unmute", "g").returncode == 1
    site.start()
    status = done(site, "status")
    assert f"muted       g and all behind it, by {getpass.getuser()} until" in status
    assert status.replace("\n", "").isprintable()
    assert done(site, "unmute", "g") == "Unmuted g.\n"
    done(site, "mute", "--rule", "floor", "--for", "1s")
    assert "check its spelling" in done(site, "mute", "s9", "--for", "1s")
    wait_for(lambda: not site.api("status")["mutes"])
    lab.settle()
    assert {event["seq"] for event in lab.events} == {event["seq"] for event in before}
    lines = done(site, "history", "--type", "action", "--format", "jsonl").splitlines()
    actions = [json.loads(line) for line in lines]
    assert [each["action"] for each in actions] == ["mute", "mute", "ack", "unmute", "mute", "mute"]
    assert actions[0]["until"] == pytest.approx(actions[0]["at"] + 5400)


def test_a_rejected_fix_pins_nothing_and_outvotes_nobody(site, lab):
    assert "is a reading" in refused(site, "accept", "s3")
    assert "stays 88.1" in done(site, "reject", "s3")
    assert fixes(lab) == {("s1", "floor"): 2}
    assert "has rejected" in done(site, "explain", "s3")
    site.kill()
    assert "has rejected" in site.command("explain", "s3").stdout
    site.start()
    lab.send([reading("s3", 88.1), reading("s1", 21.3)])
    assert fixes(lab) == {("s1", "floor"): 2}
    done(site, "undo", "s3")
    assert fixes(lab)["s3", "value"] == 21.4
    done(site, "reject", "s3", "value")
    lab.send(reading("s3", 21.0))
    lab.send(reading("s3", 88.1))
    assert fixes(lab)["s3", "value"] == 21.4
    assert "does not have" in refused(site, "undo", "s3")


def test_an_accepted_fix_is_ground_truth_until_it_is_undone(site, lab):
    assert "does not have a fix" in refused(site, "accept", "s2")
    assert "is now 2, as ground truth" in done(site, "accept", "s1", "floor")
    assert "has ground truth" in refused(site, "reject", "s1")
    site.kill()
    site.start()
    lab.send(vertex("lab", floor=3))
    assert fixes(lab)["s1", "floor"] == 2
    assert site.api("explain", vertex="s1")["truth"] == {"floor": 2}
    done(site, "undo", "s1")
    assert fixes(lab)["s1", "floor"] == 3
    assert "accepted the fix of floor of s1 from 7 to 2" in done(site, "history", "s1")
    for name in "s1", "s2":
        done(site, "accept", name)
    lab.send([vertex("s1", floor=5), {"op": "delete_vertex", "id": "s2"}, vertex("lab", floor=5)])
    wait_for(lambda: not any(site.api("explain", vertex=name)["truth"] for name in ("s1", "s2")))
    assert ("s1", "floor") not in fixes(lab) and not site.api("explain", vertex="s2")["exists"]


def test_no_decision_reaches_further_than_it_says(site):
    level = "rule level match (s) then s.lvl >= 0 and s.lvl <= 100 fix s.lvl = 100\n"
    client = site.start(f"{level}rule smoke match (s) then s.smoke != true")
    client.send(
        [u for n in range(4) for u in (vertex(f"s{n}", lvl=120), edge(f"s{n}", "via", "g"))]
    )
    client.send([vertex("detector", smoke=True), edge("detector", "via", "g")])
    client.settle()
    assert "is a reading" in refused(site, "accept", "s0")
    assert done(site, "ack", "g") == "Acknowledged 4 violations of g.\n"
    client.send([vertex(f"s{n}", lvl=1) for n in (1, 2)])
    client.settle()
    alarms = site.api("page/overview")["alarms"]
    assert {each["vertex"] for each in alarms if not each["ack"]} == {"detector"}
    site.reload(level.replace("level", "renamed"))
    site.wait_for_log("reloaded")
    assert "stays 120" in done(site, "reject", "s0")
