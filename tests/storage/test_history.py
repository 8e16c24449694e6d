"""The past that rules on time need, as the store keeps it."""

import gzip
import json
from pathlib import Path

import invariants
import pytest
from harness import edge, reading

from starclean.daemon.intake import Delivery
from starclean.daemon.rulebook import Rulebook
from starclean.daemon.worker import Worker
from starclean.pipeline import parse_rules, replay
from starclean.storage.disk.store import Store
from starclean.storage.memory.reclaim import reclaimed, survey

FIXTURES = Path(__file__).parents[1] / "fixtures"
RULES = parse_rules((FIXTURES / "history.rules").read_text())
MESSAGES = [*map(json.loads, (FIXTURES / "history.jsonl").read_text().splitlines())]
EXPECTED = [*map(json.loads, (FIXTURES / "history.expected.jsonl").read_text().splitlines())]
STORED, LATENESS_S = 60, 120


def worker_on(store, rules=RULES):
    worker = Worker(store, Rulebook(rules, 32, [], (), LATENESS_S))
    worker.idle_clock.reached_s = lambda _: None
    return worker


def send(worker, messages):
    for message in messages:
        worker.handle([Delivery("t", json.dumps(message).encode(), False, True)], 0)
    invariants.check(worker.engine)


def events_in(store):
    return as_released(json.loads(entry.payload) for _, entry in store.outgoing(0, 10**6))


def as_released(events):
    """That release had no severities."""
    return [
        {k: v for k, v in event.items() if (k, v) != ("severity", "warning")} for event in events
    ]


def test_the_events_are_those_of_the_release_of_format_3():
    assert as_released(replay(RULES, MESSAGES, lateness_s=LATENESS_S)) == EXPECTED


@pytest.mark.parametrize("number", [3, 4])
def test_a_released_store_goes_on_with_its_windows_whole(tmp_path, number):
    """It has full windows, late readings, texts, a wait for `for`, and an open prediction."""
    fixture = FIXTURES / f"format-{number}.mdb.gz"
    (tmp_path / "data.mdb").write_bytes(gzip.decompress(fixture.read_bytes()))
    for messages in [], MESSAGES[STORED : STORED + 2], MESSAGES[STORED + 2 :]:
        with Store(tmp_path) as store:
            send(worker_on(store), messages)
            events = events_in(store)
    assert events == EXPECTED


@pytest.mark.parametrize("restarts", [False, True])
def test_the_past_outlasts_a_copy_of_the_graph(tmp_path, restarts):
    """The vertices that go come first, so that the copy gives the others new numbers."""
    gone = [reading(f"gone{n}", f"text{n}", ts=MESSAGES[0][0]["ts"]) for n in range(40)]
    deletes = [{"op": "delete_vertex", "id": update["id"]} for update in gone]
    with Store(tmp_path) as store:
        send(worker_on(store), [gone, *MESSAGES[:STORED], deletes])
        store.replace_graph(reclaimed(store.graph, survey(store.graph, 0)[0]))
        assert store.graph.vertex_count == 4
        send(worker_on(store), MESSAGES[STORED : STORED + 1 if restarts else None])
    with Store(tmp_path) as store:
        send(worker_on(store), MESSAGES[STORED + 1 :] if restarts else [])
        assert events_in(store) == EXPECTED


def go_through(worker, text, spans):
    for span in spans:
        worker.use(Rulebook(parse_rules(text.format(span)), 32, [], (), LATENESS_S))


@pytest.mark.parametrize("spans", [("1h", "1m", "1h"), ("30m", "2h")])
def test_a_longer_window_and_a_restart_bring_back_no_forgotten_reading(tmp_path, spans):
    """The readings go with a shorter window, or while only another sensor moves the clock."""
    text = "rule few match (s) then samples(s.value, {}) <= 8"
    later = range(1600, 3300, 100) if "2h" in spans else []
    with Store(tmp_path) as store:
        worker = worker_on(store, parse_rules(text.format(spans[0])))
        send(worker, [reading("a", n, ts=10**9 + 150 * n) for n in range(11)])
        send(worker, [{"op": "vertex", "id": "b", "ts": 10**9 + second} for second in later])
        go_through(worker, text, spans[1:])
    with Store(tmp_path) as store:
        worker_on(store, parse_rules(text.format(spans[-1])))
        assert [event["state"] for event in events_in(store)] == ["open", "closed"]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_longer_window_and_a_restart_bring_back_no_forgotten_occurrence(tmp_path, restarts):
    text = """rule r match (p)-[:trips now]->(p), (p)-[:hums within -{}..0s]->(p)
              then (p)-[:fails within 0..1h]->(p)"""

    def occurs(label, second):
        return edge("p", label, "p") | {"ts": 10**9 + second}

    with Store(tmp_path) as store:
        worker = worker_on(store, parse_rules(text.format("1m")))
        send(worker, [reading("p", 0), occurs("hums", 0), reading("b", 0, ts=10**9 + 600)])
        go_through(worker, text, ["1h"])
        send(worker, [] if restarts else [occurs("trips", 700)])
    with Store(tmp_path) as store:
        worker = worker_on(store, parse_rules(text.format("1h")))
        send(worker, [occurs("trips", 700)] if restarts else [])
        assert events_in(store) == []
        send(worker, [occurs("hums", 800), occurs("trips", 900)])
        assert [event["state"] for event in events_in(store)] == ["predicted"]


def test_a_steady_stream_does_not_grow_the_journal_and_no_commit_has_all_of_it(tmp_path):
    rules, journal, added = parse_rules("rule r match (s) then max(s.value, 200s) < 5"), [], []
    with Store(tmp_path, least_log_updates=1) as store:
        worker, take = worker_on(store, rules), store.history.take_journal

        def take_and_note():
            records, needed = taken = take()
            journal[:] = [*journal, *map(len, records)][-needed:]
            added.append((sum(map(len, records)), sum(journal)))
            return taken

        store.history.take_journal = take_and_note
        for second in range(1000, 2000):
            message = [reading(sensor, 1, ts=second) for sensor in range(100)]
            worker.handle([Delivery("t", json.dumps(message).encode(), False, True)], 0)
        kept = store.history.series["value"].lengths().sum()
    state_bytes = kept * store.history.series["value"].arrays.readings.itemsize
    commits, totals = zip(*added, strict=True)
    assert max(totals[700:]) <= 1.05 * max(totals[:700]) < 5 * state_bytes
    assert max(commits) < state_bytes / 5
    with Store(tmp_path) as store:
        assert store.history.series["value"].lengths().sum() == kept < 100 * 205
