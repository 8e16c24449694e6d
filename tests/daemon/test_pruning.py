"""`starclean load --prune`, with a real broker and daemon."""

import json
import os
import pty
import subprocess
from contextlib import ExitStack

import pytest
from harness import RANGE, STARCLEAN, Broker, Site, edge, reading, told, vertex, wait_for

from starclean.daemon.loads.requests import fingerprint

ROOMS = "--edge", "room=in:Room"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pruning")
    with Broker("mosquitto", folder) as broker, ExitStack() as stack:
        site = Site(stack, folder, broker.port)
        site.start(RANGE)
        yield site


def load(site, name, text, *options, code=0):
    (path := site.folder / name).parent.mkdir(exist_ok=True)
    path.write_text(text)
    done = site.command("load", path, *options)
    assert done.returncode == code, done.stderr
    return done.stdout + done.stderr


def graph(site, start):
    """The vertices and edges whose ids start so. Ground truth has a ! after its name."""
    found = {}
    for update in map(
        json.loads, site.command("export", "--graph", "reported").stdout.splitlines()
    ):
        if update["op"] == "edge":
            found[f"{update['src']}>{update['dst']}"] = update["label"]
        else:
            attrs, mark = update.get("attrs", {}), "!" * update.get("trusted", False)
            found.setdefault(update["id"], {}).update({k + mark: v for k, v in attrs.items()})
    return {name: content for name, content in found.items() if name.startswith(start)}


def test_it_removes_what_the_file_gave_and_nothing_of_others(shared):
    site, head = shared, "id,unit,floor,room\n"
    kept = "".join(f"k{n},C,1,a_hall\n" for n in range(4))
    old = (
        "a1,C,1,a_lab\na2,C,1,a_hall\na3,C,1,a_shed\na4,C,1,a_hall\na5,C,1,a_hall\na6,C,1,a_hall\n"
    )
    first = load(site, "a.csv", head + old + kept, *ROOMS, "--prune")
    assert "There is no record of an earlier load of a.csv" in first
    load(site, "other.jsonl", json.dumps(vertex("a4", unit="C")))
    site.client.send([reading("a2", 21), vertex("a5", unit="F"), edge("x", "in", "a_shed")])
    site.client.settle()
    site.kill()
    site.start()

    before, new = graph(site, "a"), head + "a6,C,,a_yard\n" + kept
    trial = load(site, "later/a.csv", new, *ROOMS, "--prune", "--dry-run")
    amount = "3 vertices, 9 attributes and 5 edges"
    assert f"To be removed: {amount}." in trial and "  floor of a6\n" in trial
    assert graph(site, "a") == before
    assert f"Removed {amount}." in load(site, "later/a.csv", new, *ROOMS, "--prune")
    assert graph(site, "a") == {
        "a2": {"value": 21},
        "a4": {"unit": "C"},
        "a5": {"unit": "F"},
        "a6": {"unit": "C"},
        "a6>a_yard": "in",
        **{room: {} for room in ("a_hall", "a_shed", "a_yard")},
    }

    # The last file to lack a vertex removes it, and one that was held by an edge goes later.
    site.client.send(edge("x", "in", "a_shed") | {"op": "delete_edge"})
    load(site, "other.jsonl", "", "--prune", "--yes")
    assert "Removed 1 vertex." in load(site, "a.csv", new, *ROOMS, "--prune")
    assert not {"a4", "a_shed"} & {*graph(site, "a")}


def test_times_ground_truth_and_rows_that_change_files(shared):
    site, head, time = shared, "id,time,value\n", ("--time", "time")
    rows = [f"b{n},2025-01-0{n}T00:00:00Z,{20 * n}\n" for n in range(1, 6)]
    both = site.folder / "b2.csv", *time, "--label", "Sensor"
    both[0].write_text(head + rows[4])
    load(site, "b.csv", head + "".join(rows[:4]), *both)
    load(site, "b.csv", "id,floor\nb1,1\nb2,2\nb9,9\n", "--truth")
    site.client.send(reading("b4", 80, ts="2025-02-01T00:00:00Z"))  # the same value, but later
    site.client.send({"op": "delete_vertex", "id": "b9"})
    site.client.settle()

    both[0].write_text(head + rows[4] + rows[1])
    output = load(site, "b.csv", head + rows[0], *both, "--prune")
    assert output.count("1 vertex and 1 attribute.") == 2
    assert told(site.client.events)[-1][1:] == ("closed", "b3")
    load(site, "b.csv", "id,floor\nb1,1\n", "--truth", "--prune")
    site.client.send(reading("b3", 1, ts="2024-01-01T00:00:00Z"))  # this is older than the row
    site.client.settle()
    left = {"b1": {"value": 20, "floor!": 1}, "b2": {"value": 40}, "b4": {"value": 80}}
    assert graph(site, "b") == left | {"b5": {"value": 100}}

    site.client.send(vertex("b9"))
    load(site, "b.csv", head + rows[0] + rows[2], *time)
    assert graph(site, "b").items() >= {"b3": {"value": 60}, "b9": {}}.items()


def test_a_cut_off_file_needs_a_yes(shared):
    site, rows = shared, ["id,n\n", *(f"c{n},{n}\n" for n in range(2500))]
    load(site, "monday.csv", "".join(rows), "--name", "c")
    options = "--name", "c", "--prune"
    refusal = load(site, "c.csv", "".join(rows[:3]) + "c_new,1\n", *options, code=2)
    assert "2,498 vertices" in refusal and "--yes" in refusal
    assert "--name" in site.command("load", "-", "--prune").stderr
    for answer, code, count in ("n", 1, 2500), ("y", 0, 3):
        terminal, its_end = pty.openpty()
        os.write(terminal, f"{answer}\n".encode())
        command = [STARCLEAN, "load", site.folder / "c.csv", *options, "--config", site.config]
        done = subprocess.run(command, stdin=its_end, capture_output=True, text=True, timeout=120)
        for descriptor in terminal, its_end:
            os.close(descriptor)
        assert (done.returncode, len(graph(site, "c"))) == (code, count)
        assert "cut off" in done.stderr


def test_an_interrupted_load_and_bad_requests(shared):
    site, client = shared, shared.client
    load(site, "d.csv", "id,n\nd1,1\nd2,1\n")
    # A load that was to set both to 2 has ended after the first.
    things = [[[name], {"n": [fingerprint(2), None]}] for name in ("d1", "d2")]
    client.send({"type": "give", "file": ["d.csv", False], "things": things}, "in/$load/1")
    wait_for(lambda: any(r["topic"].endswith("$load/1") for r in client.on("out/receipts")))
    client.send(vertex("d1", n=2))
    client.send({"type": "list", "file": ["d.csv", True]}, "in/$load/2")
    client.send(b"\xff", "in/$load/3")
    client.settle()
    reasons = [report["reason"] for report in client.rejections]
    assert "`truth/#`" in reasons[0] and "no request of `load`" in reasons[1]
    load(site, "d.csv", "id,n\n", "--prune", "--yes")
    assert graph(site, "d") == {}
