"""`check`, `clean` and `discover` on a Dask cluster of worker processes."""

import json
import os
import random
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from harness import starclean, wait_for

from starclean.daemon.cluster import client as cluster
from starclean.daemon.cluster import tasks as cluster_tasks
from starclean.daemon.cluster.workers import DaskWorkers
from starclean.daemon.config import EngineSettings
from starclean.pipeline import InputError, check, parse_rules
from starclean.pipeline.api import Clock, loaded, without_fixes
from starclean.pipeline.discovery.counting import count_here
from starclean.pipeline.discovery.mining import discover
from starclean.pipeline.discovery.search import Goals
from starclean.pipeline.models import statistics
from starclean.pipeline.rules.syntax import Function
from starclean.pipeline.sharing import checking
from starclean.storage.reading.inputs import Inputs

distributed = (
    __import__("distributed") if os.environ.get("CI") else pytest.importorskip("distributed")
)

RULES = """
rule unit match (x:Sensor)-[:model]->(m:Model) then x.unit = m.unit
rule peers match (x:Sensor)-[:in]->(r)<-[:in]-(y:Sensor) then mostly abs(x.value - y.value) <= 3
rule several match (x:Sensor)-[:near]->(r)<-[:near]-(y:Sensor) then x.unit = y.unit
rule rare match (x), (y) where x.tag = y.tag and count(x.tag) <= 2 then x.id = y.id
rule closest match (x)-[:in]->(r)<-[:in]-(y) best x.value * y.value then x.id = y.id
rule small match (x), (y) where x.tag = y.tag at most 3 then x.id = y.id
rule twins match (x:Sensor)-[:twin]->(y) at most 3 then x.id = y.id
"""


def site(sensors=400):
    """It ends as it is after deletes and ground truth, so a copy numbers its vertices otherwise."""
    r, updates = random.Random(1), []

    def vertex(name, label, **attrs):
        updates.append({"op": "vertex", "id": name, "label": label, "attrs": attrs})

    def edge(src, label, dst):
        updates.append({"op": "edge", "src": src, "label": label, "dst": dst})

    edge("nobody", "in", "nowhere")
    for n in range(sensors):
        unit = "F" if r.random() < 0.03 else "C%K"[n % 3]
        value = 10 * (n // 10) + r.random() + 50 * (r.random() < 0.03)
        edge(f"s{n}", "in", f"r{n // 10}")
        vertex(f"s{n}", "Sensor", unit=unit, value=value, tag=f"t{r.randrange(sensors)}")
        edge(f"s{n}", "model", f"m{n % 3}")
        for room in r.sample(range(3), 3):
            edge(f"s{n}", "near", f"r{n // 10 + room}")
        if n % 4 == 0:
            edge(f"s{n}", "twin", f"s{r.randrange(sensors)}")
        vertex(f"r{n // 10}", "Room")
        vertex(f"m{n % 3}", "Model", unit="C%K"[n % 3])
    updates.append({"op": "delete_vertex", "id": "s7"})
    updates.append({"op": "vertex", "id": "s8", "attrs": {"unit": "C"}, "trusted": True})
    return [update | {"ts": 1_700_000_000 + n} for n, update in enumerate(updates)]


def local_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # where its health check listens
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
    )


@pytest.fixture(scope="module")
def dask():
    with local_cluster(2) as running, distributed.Client(running, set_as_default=False) as client:
        yield client


def checked(dask, rules, messages):
    with cluster.connected(dask.scheduler.address) as remote:
        return checked_on(remote, rules, messages)


def checked_on(remote, rules, messages):
    workers = DaskWorkers(remote, without_fixes(rules), EngineSettings(backend="cpu"))
    return checking.checked(workers.rules, [messages], Inputs(), Clock(), workers).violations


def pids(dask):
    dask.wait_for_workers(2, timeout=60)
    found = dask.run(os.getpid)
    assert set(found.values()) == {nanny.pid for nanny in dask.cluster.workers.values()}
    return found


@contextmanager
def one_killed_in_a_task(dask):
    """A worker's next task cannot end, and the worker is killed once that has begun."""

    def hold_up():
        from starclean.daemon.cluster import tasks as cluster_tasks

        cluster_tasks._running.acquire()

    def is_in_a_task(dask_worker):
        return any("page" not in task.key for task in dask_worker.state.executing)

    def kill():
        try:
            wait_for(lambda: dask.run(is_in_a_task, workers=[victim])[victim], 30)
        finally:
            os.kill(pid, signal.SIGKILL)

    victim, pid = min(pids(dask).items())
    dask.run(hold_up, workers=[victim])
    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill)
        yield
        killing.result()
    assert victim not in dask.nthreads()


def test_check_prints_the_same(dask, tmp_path):
    (tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, site())))
    statistics.save(statistics.counted(["t1", "t12", "t12"], "grams"), tmp_path / "counts.json")
    alike = "rule alike match (x)-[:twin]->(y) then tfidf(x.tag, y.tag, 'counts.json') > 0.1"
    silent = " rule silent match (x:Sensor) then silence(x.value) < 40m for 1m clear after 1m"
    (tmp_path / "a.rules").write_text(RULES + alike + silent)
    command = "check", "a.rules", "a.jsonl", "--format", "jsonl"
    here = starclean(*command, cwd=tmp_path)
    there = starclean(*command, "--scheduler", dask.scheduler.address, cwd=tmp_path)
    assert (there.returncode, there.stderr) == (1, here.stderr)
    assert there.stdout.splitlines() == here.stdout.splitlines()
    assert len({json.loads(line)["rule"] for line in here.stdout.splitlines()}) == 9


def test_clean_writes_the_same(dask, tmp_path):
    history = Path(__file__).parents[2] / "configs/history.csv"
    starclean("discover", history, "--series", "--out", "a.rules", cwd=tmp_path)
    command, printed, written = ("clean", "a.rules", history, "--hindsight", "--reasons"), [], []
    for more in (), ("--scheduler", dask.scheduler.address):
        done = starclean(*command, "--out", "out.csv", *more, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        printed.append(done.stdout)
        written.append((tmp_path / "out.csv").read_text())
    assert printed[0] == printed[1] and "fixed" in printed[0] and written[0] == written[1]
    assert "temperature_neighbours" in done.stderr and "a part of the time" in done.stderr
    held = dask.run(lambda: len(sys.modules["starclean.daemon.cluster.tasks"]._shares))
    assert set(held.values()) == {0}


def test_discover_writes_the_same(dask, tmp_path):
    (tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, site())))
    discover(loaded([site()], Inputs()), tmp_path / "here", Goals(focus=["unit"]))
    options = "--out", "there", "--focus", "unit", "--scheduler", dask.scheduler.address
    there = starclean("discover", "a.jsonl", *options, cwd=tmp_path)
    assert there.returncode == 0, there.stderr
    assert (tmp_path / "there").read_text() == (tmp_path / "here").read_text()


def test_functions_cannot_differ_in_silence(dask, tmp_path, caplog, monkeypatch):
    def outcome(code):
        (tmp_path / "f.py").write_text(code)
        function = Function("f", "python", str(tmp_path / "f.py"), "f", False)
        rules = parse_rules("rule r match (x:Sensor) then f(x.value) < 5", "r", (), [function])
        return checked(dask, rules, site(20))

    assert outcome("def f(value): return 1 / 0") == []
    assert "`f` has failed" in caplog.text
    with pytest.raises(InputError, match=r"worker tcp.*`f` cannot be loaded"):
        outcome(f"import os\nassert os.getpid() == {os.getpid()}\nf = abs")
    monkeypatch.setattr(cluster_tasks, "digest_of", lambda _: "of another file")
    with pytest.raises(InputError, match=r"f\.py, which differs there"):
        outcome("f = abs")


def test_other_versions_are_refused(dask, monkeypatch):
    with cluster.connected(dask.scheduler.address) as remote:
        monkeypatch.setattr(cluster, "VERSION", "0.0.0")
        with pytest.raises(InputError, match=r"worker tcp.* and the client 0\.0\.0"):
            checked_on(remote, parse_rules(RULES), site(10))
    with pytest.raises(InputError, match=r"worker tcp.* has starclean .*; install 0\.0\.0"):
        checked(dask, [], [])
    ask = cluster.version
    monkeypatch.setattr(cluster, "version", lambda _: ask("not-installed"))
    with pytest.raises(InputError, match=r"worker tcp.* has no starclean"):
        checked(dask, [], [])


def test_check_outlives_a_worker(dask):
    with one_killed_in_a_task(dask):
        found = checked(dask, parse_rules(RULES), site())
    assert found == check(parse_rules(RULES), site())


def test_discovery_outlives_a_worker(dask, tmp_path):
    graphs, goals = [], Goals(sample=200, focus=["unit", "value"])

    def count(graph, groups, subjects):
        graphs.append(graph)
        if len(graphs) == 2:
            with one_killed_in_a_task(dask):
                found = remote.count(graph, groups, subjects)
        else:
            found = remote.count(graph, groups, subjects)
        for there, here in zip(found, count_here(graph, groups, subjects), strict=True):
            assert np.array_equal(there, here)
        return found

    with cluster.connected(dask.scheduler.address) as remote:
        discover(loaded([site()], Inputs()), tmp_path / "there", goals, count=count)
    discover(loaded([site()], Inputs()), tmp_path / "here", goals)
    assert len(graphs) > 2 and len(set(graphs)) == 2
    assert (tmp_path / "there").read_text() == (tmp_path / "here").read_text()


def test_what_is_missing_is_named(monkeypatch):
    def refused(address, cause):
        with pytest.raises(InputError, match=cause), cluster.connected(address):
            pass

    with local_cluster(0) as empty, socket.socket() as deaf:
        monkeypatch.setattr(cluster, "PATIENCE_S", 1)
        refused(empty.scheduler_address, "no workers")
        deaf.bind(("127.0.0.1", 0))
        refused(f"tcp://127.0.0.1:{deaf.getsockname()[1]}", "cannot reach")
    refused("", "needs an address")
    monkeypatch.setitem(sys.modules, "distributed", None)
    refused("", r"starclean\[cluster\]")


def test_pairs_are_refused():
    examples = Path(__file__).parents[1] / "examples"
    files = examples / "room.rules", examples / "room.jsonl"
    result = starclean("check", *files, "--pairs", "--scheduler", "")
    assert result.returncode == 2 and "--pairs" in result.stderr
