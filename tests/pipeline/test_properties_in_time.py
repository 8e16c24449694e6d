"""With time: a daemon's worker = replay = check = reference, through batches and restarts."""

import json
from collections import Counter

import invariants
import pytest
import state
from generate_operators import Eventful, Timed
from reference_time import TimedGraph
from test_properties import SEEDS, seeds

from starclean.daemon.intake import Delivery
from starclean.daemon.rulebook import Rulebook
from starclean.daemon.worker import Worker
from starclean.pipeline import check, fix, parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.explain.vertex import explain
from starclean.storage.disk import history
from starclean.storage.disk.store import Store
from starclean.storage.messages.updates import convert

pytestmark = pytest.mark.property


def predictions_after(events):
    states = {}
    for event in (event for event in events if event["type"] == "prediction"):
        key = event["rule"], *event["edge"].values(), event["from"], event["until"]
        assert states.get(key) == (None if event["state"] == "predicted" else "predicted")
        states[key] = event["state"]
    return states


def replayed(world, rules, messages):
    engine = Engine(rules, tuning=world.tuning(), lateness_s=world.lateness_s)
    graph, events = TimedGraph(rules, world.lateness_s), []
    for message in messages:
        graph.apply(message)
        events += [event for step in engine.steps([convert(message)]) for event in step]
        invariants.check(engine)
        assert state.after(events) == state.of_graph(graph, rules)
        assert predictions_after(events) == graph.predictions
        explain(engine, str(world.ids[0]))
    return graph, events


def through_a_store(world, rules, messages, path, *, batches, sizes=(1, 2, 6)):
    """Its clock also moves while no message comes, but never past the next one's time."""
    r, book = world.random, Rulebook(rules, 32, [], (), world.lateness_s)
    while messages:
        with Store(path) as store:
            before, worker = store.seq, Worker(store, book)
            worker.idle_clock.reached_s = lambda _: None
            assert store.seq == before
            for _ in range(r.randint(1, 12)):
                count = r.choice(sizes) if batches else 1
                some, messages = messages[:count], messages[count:]
                times = [int(u["ts"]) for message in some[:1] for u in message if "ts" in u]
                if times and store.history.is_timed and not world.is_ever_late and r.random() < 0.5:
                    worker.wait(max(times) - r.randint(1, 3))
                worker.handle([Delivery("t", json.dumps(m).encode(), False, True) for m in some], 0)
            invariants.check(worker.engine)
            events = [json.loads(entry.payload) for _, entry in store.outgoing(0, 10**6)]
    return events


def check_time(seed, kind, path, seen):
    world = kind.of(seed)
    rules, messages = parse_rules(world.rules()), world.stream(30)
    graph, events = replayed(world, rules, messages)
    seen.update((event["type"], event["state"]) for event in events)
    expected, options = state.after(events), {"lateness_s": world.lateness_s}
    assert state.after(check(rules, messages, **options))[0] == expected[0]
    assert state.after(fix(rules, messages, **options))[1] == expected[1]

    live = through_a_store(world, rules, messages, path, batches=seed % 2)
    assert state.after(live) == expected
    if not seed % 2:
        assert [*map(gist, live)] == [*map(gist, events)]
    graph.wait_until(until := graph.now + world.random.randint(1, 9))
    later = check(rules, messages, until=until, **options)
    assert state.after(later)[0] == state.of_graph(graph, rules)[0]


def gist(event):
    """A step with no `ts` has the clock's, and a witness can be any match of its partner."""
    is_timed = event["ts"] < 10**6
    return event | {"ts": is_timed and event["ts"], "witnesses": len(event.get("witnesses", ()))}


@pytest.mark.parametrize(("kind", "group"), [(Timed, 0), (Timed, 1), (Eventful, 0)])
def test_live_equals_replay_equals_check_equals_reference(kind, group, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "_LEAST_SWEPT", 20)
    seen = Counter()
    for seed in seeds(group, SEEDS // 4, 2):
        try:
            check_time(seed, kind, tmp_path / str(seed), seen)
        except Exception as error:
            raise AssertionError(f"seed {seed}:\n{kind.of(seed).rules()}") from error
    hard = [("prediction", "confirmed"), ("prediction", "missed")]
    hard = hard if kind is Eventful else [("violation", "closed"), ("fix", "retracted")]
    assert [case for case in hard if not seen[case]] == []
