"""What the page asks for: the list of devices, plots, the rules, and trials."""

import http.client
import json
import random
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import HOST, NEIGHBOURS, edge, only_mosquitto, reading, vertex, wait_for

from starclean.daemon.web.views.rules import passages_in
from starclean.daemon.web.views.trial import Job
from starclean.daemon.web.views.trials import Trials

TABLE = "table limits\n| id | high |\n| 's1' | 10 |"


def request(port, path, content=None, **headers):
    """Return the status, the content and the cookie."""
    connection = http.client.HTTPConnection(HOST, port, timeout=100)
    headers = {"Content-Type": "application/json", "X-Starclean": "1"} | headers
    try:
        body = content and json.dumps(content)
        connection.request("POST" if body else "GET", f"/api/{path}", body, headers)
        answer = connection.getresponse()
        return answer.status, json.loads(answer.read()), answer.headers["Set-Cookie"]
    finally:
        connection.close()


def post_trial(site, text, **headers):
    return request(site.http_port, "page/trial", {"text": text}, **headers)[:2]


@only_mosquitto
def test_the_list_of_devices_and_a_thinned_plot(site):
    def listed(**options):
        return [each["id"] for each in site.api("page/devices", **options)["devices"]]

    client, noise, now = site.start(NEIGHBOURS), random.Random(1), int(time.time())
    assert listed(search="a", sort="reading") == []
    client.send([vertex("lab", "Room"), vertex("TH", "Model", high=85), vertex("gone", value=1)])
    for name in "s1", "s2", "s10":
        client.send([vertex(name, "Sensor"), edge(name, "in", "lab"), edge(name, "model", "TH")])
    client.send([reading("s1", 20, ts=now - 9000), reading("s2", 21, ts=now - 8000)])
    values = {now - 3000 + step: round(noise.uniform(20, 21), 3) for step in range(1000)}
    values |= {now - 2800: 99, now - 2500: 22.5, now - 2499: 18.5, now - 10: 70}
    for ts, value in values.items():
        client.send(reading("s10", value, ts=ts))
    plug = vertex("x", "Plug") | {"attrs": {"name": "Kettle", "value": 5, "power": 3}}
    client.send([plug, edge("x", "in", "lab")])
    client.send({"op": "delete_vertex", "id": "gone"})
    client.settle()

    wait_for(lambda: listed() == ["s10", "x", "s1", "s2"])
    assert listed(sort="device") == listed(sort="reading") == ["x", "s1", "s2", "s10"]
    assert listed(sort="seen", reverse=True) == ["x", "s10", "s2", "s1"]  # x sends no times
    assert listed(search="KETT lab") == listed(quantity="power") == listed(kind="Plug") == ["x"]
    assert listed(kind="Room") == ["lab"] and listed(place="nowhere") == []
    assert listed(state="ok", limit=2, offset=50) == ["s2"]
    [first] = site.api("page/devices", state="trouble")["devices"]
    assert (first["place"], first["seen"], first["state"]) == ("lab", now - 10, "warning")
    assert first["readings"][0]["fix"]["new"] == 21

    plot = site.api("page/plot", vertex="s10", attr="value")
    own, points = plot["own"], dict(zip(plot["own"]["times"], plot["own"]["values"], strict=True))
    assert own["count"] == len(values) > 20 * len(points) and points.items() <= values.items()
    assert {99, 22.5, 18.5, 70} <= {*points.values()} and now - 2001 in points
    assert [(mark["value"], mark["clean"]) for mark in own["marks"]] == [(99, 21), (70, 21)]
    assert own["gap_s"] < 1990 and [peer["id"] for peer in plot["peers"]] == ["s1", "s2"]
    plot = site.api("page/plot", vertex="x", attr="value")
    assert not plot["are_partners"] and len(plot["peers"]) == 3
    assert site.get("/api/page/plot?vertex=y&attr=value")[0] == 404


@only_mosquitto
def test_a_trial_has_no_effect_and_ends_with_its_limits_and_the_daemon(site, monkeypatch):
    (scratch := site.folder / "scratch").mkdir()
    (site.folder / "own.py").write_text(
        "import os, pathlib, time\ndef slow(value):\n"
        f"    pathlib.Path('{site.folder}/pid').write_text(str(os.getpid()))\n    time.sleep(600)"
    )
    slow = {"kind": "python", "path": "own.py", "function": "slow"}
    site.configure(**{"models.slow": slow})
    rules = f"// Its comment.\nrule a match (s) then s.value < 50 message 'rule b match'\n{TABLE}"
    found = [(each.name, each.line, each.text[:6]) for each in passages_in("", rules)]
    assert found == [("a", 2, "// Its"), ("limits", 3, "table ")]
    client = site.start(rules, TMPDIR=str(scratch))
    client.send([reading("s1", 20), reading("s2", 30)])
    client.send(reading("s2", 31, trusted=True), "truth/test")
    client.settle()
    before = site.api("status")["seq"]

    status, outcome = post_trial(
        site,
        "rule t match (s) then s.value < s.limits.high for 5m fix s.value = 0\n"
        "rule u match (s) then avg(s.value, 1h) < 99 rule v match (s) then s.vaule > 0",
    )
    assert status == 200 and outcome["counts"] == {"violation": 1, "fix": 1}
    assert [each["new"] for each in outcome["first"]["fix"]] == [0]
    assert "did you mean `value`" in outcome["warnings"][0]
    assert "does not wait for 5m" in outcome["notes"][0] and "no past yet" in outcome["notes"][1]
    assert site.api("status")["seq"] == before and not [*scratch.iterdir()]
    for test in "tfidf(s.a, s.a, 'site.rules') > 0", "embedding(s.a, s.a) > 0":
        assert "would read a file" in post_trial(site, f"rule t match (s) then {test}")[1]["fault"]
    assert post_trial(site, rules, Origin="http://other.example")[0] == 403

    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    monkeypatch.setenv("TMPDIR", str(scratch))
    job = Job(rules, str(site.folder / "data"), str(site.folder), [], [], {}, 3, 0, "UTC", None)
    assert "stopped after 0.05 s" in Trials().run(job, 0.05, 1 << 40)["fault"]
    assert "stopped at 20 MB" in Trials().run(job, 60, 20 << 20)["fault"]

    with ThreadPoolExecutor(1) as thread:
        thread.submit(post_trial, site, "rule t match (s) then slow(s.value) > 0")
        pid = wait_for(lambda: (site.folder / "pid").exists() and (site.folder / "pid").read_text())
        assert post_trial(site, rules)[0] == 503
        site.stop()
    assert not Path(f"/proc/{pid}").exists() and not [*scratch.iterdir()]


def test_the_demo_stays_with_a_day_of_history_and_a_login():
    script = (
        "from starclean.daemon.demo import play; play._PAUSE_S = 0; play.play(keep_running=True)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            said = next(line for line in demo.stdout if "Still running" in line) + next(demo.stdout)
            port, name, password = re.search(r":(\d+)/\nLog in as (\w+),.* (\w+)", said).groups()
            cookie = request(port, "login", {"name": name, "password": password})[2].split(";")[0]
            overview = request(port, "page/overview", Cookie=cookie)[1]
            plot = request(port, "page/plot?vertex=kitchen-3&attr=value", Cookie=cookie)[1]
        finally:
            demo.terminate()
    assert demo.returncode == 0
    silent = [(a["vertex"], a["members"]) for a in overview["alarms"] if a["rule"] == "not_silent"]
    assert silent == [("gateway-3", 12)] and overview["levels"]["quiet"] == 2
    assert plot["own"]["count"] >= 280 and len(plot["peers"]) == 3 and plot["own"]["marks"]
