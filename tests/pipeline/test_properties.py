"""Stream = batch = reference, on random graphs, rules and streams.

A failure names its seed. STARCLEAN_SEEDS=20000 searches further than the default run.
"""

import dataclasses
import itertools
import json
import math
import os
import random
from collections import Counter
from functools import partial

import invariants
import lmdb
import pytest
import reference
import state
from generate import BACKLOGS, World
from generate_operators import Linked

from starclean.daemon.intake import Delivery
from starclean.daemon.rulebook import Rulebook
from starclean.daemon.worker import Worker
from starclean.pipeline import check, fix, pairs, parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.rules.spelling import expression_in_rule
from starclean.pipeline.rules.syntax import changed, walk
from starclean.storage.disk.store import Store
from starclean.storage.messages.updates import convert

SEEDS = int(os.environ.get("STARCLEAN_SEEDS", "64"))
GROUPS = 4

pytestmark = pytest.mark.property


def seeds(group, count=SEEDS, groups=GROUPS):
    return range(group * count // groups, (group + 1) * count // groups)


def counts(events):
    return {(e["rule"], e["subject"]): (e["agree"], e["disagree"]) for e in events}


def assert_witnesses_are_real(event, graph, rules):
    judged = reference.Judged(
        next(rule for rule in rules if rule.name == event["rule"]), graph, rules
    )
    cells, subject = graph.reported(), event["subject"]
    _, disagree, _ = judged.sides(subject, judged.partners(cells)[subject], cells)
    assert [witness[judged.p] for witness in event["witnesses"]] == sorted(disagree)[:3]
    passing = [match for match in judged.matches if judged.passes(match, cells)]
    for witness in event["witnesses"]:
        assert witness[judged.s] == subject
        assert any(witness.items() <= match.items() for match in passing)
    then = changed(judged.rule.then, lambda p: reference.MISSING if p.link or p.over else p)
    reads, values = reference.reads(then), event["values"].copy()
    for call in {part for part in walk(judged.rule.then) if getattr(part, "over", None)}:
        if call.arguments[0].variable == judged.s:
            assert values.pop(expression_in_rule(call)) == graph.value_of(call, {judged.s: subject})
    own = [read.attribute for read in reads if read.variable == judged.s]
    assert values == {f"{judged.s}.{name}": cells.get((subject, name)) for name in own}


def check_stream(seed, seen, tuned=World.tuning, kind=World):
    world = kind.of(seed)
    rules, rounds = parse_rules(world.rules()), world.random.choice([1, 2, 3, 32, 32, 32])
    engine, graph, events = Engine(rules, rounds=rounds, tuning=tuned(world)), reference.Graph(), []
    for message in world.stream(25):
        if world.random.random() < 0.1:  # as if another mode had long been better
            engine.stages.tuning.backlog_rows[:] = world.random.choice(BACKLOGS)
            engine.stages.catalogue._regret = math.inf
        graph.apply(message)
        [new] = engine.steps([convert(message)])
        events += new
        invariants.check(engine)
        violations, disagreeing = reference.violations(graph, rules)
        chase = reference.Chase(graph, rules, rounds)
        assert state.after(events) == (set(violations), state.of_chase(chase))
        assert state.counts_now(engine) == violations
        for event in new:
            seen[event["state"], "edge" if "edge" in event else event.get("attr") == "id"] += 1
            if event["state"] == "open":
                assert_witnesses_are_real(event, graph, rules)
            elif event["state"] == "applied" and "edge" in event:
                assert event["rules"] == sorted(chase.edges[*event["edge"].values()])
            elif event["state"] == "applied":
                assert event["rules"] == chase.fixes()[event["vertex"], event["attr"]][2]
        seen.update(dropped=chase.dropped, second_hand_doubts=chase.second_hand_doubts)
        seen.update(waits=chase.waits)
    seen.update(vars(engine.stats) | {"operators_s": len(engine.stats.operators_s)})
    seen.update(shared_work=len(engine.stages.pool._pool._threads))

    updates = graph.as_updates()
    world.random.shuffle(updates)
    batch = Engine(rules[::-1], rounds=rounds, tuning=tuned(world))
    batch.load([convert(updates)])
    assert state.after(batch.evaluate()) == state.after(events)
    invariants.check(batch)
    assert counts(check(rules[::-1], updates)) == violations
    assert state.after(fix(rules[::-1], updates, rounds=rounds))[1] == state.after(events)[1]
    assert [(p["rule"], p["subject"], p["partner"]) for p in pairs(rules, updates)] == disagreeing
    return engine


def fail_some_syncs(store, r):
    commit = store._env.write

    def write_and_fail(write, txn):
        write(txn)
        raise lmdb.DiskError("no room")

    store._env.write = lambda w: commit(partial(write_and_fail, w) if r.random() < 0.2 else w)


def handle_all(worker, batches, r):
    """Tell the worker of most batches ahead, and go on after each commit that fails."""
    for batch, following in itertools.zip_longest(batches, batches[1:], fillvalue=[]):
        deliveries = [Delivery("t", each, may_be_trusted=b"trusted" in each) for each in batch]
        worker.handle(deliveries, 0, following if r.random() < 0.8 else [])
        assert worker.uncommitted_batches in ((0, 1, 2) if worker.obstacle else [worker.is_syncing])
        while worker.obstacle:
            worker.handle([], 0)


def check_restarts(seed, path, kind=World):
    """Random batches, commits that overlap or fail, checkpoints cut short, and new rules at some
    of the starts.

    Returns how many checkpoints were cut short.
    """
    cut_short = 0
    world = kind.of(seed)
    r, messages, graph = world.random, world.stream(40), reference.Graph()
    rules = parse_rules(world.rules())
    while messages:
        is_new = r.random() < 0.2
        rules = parse_rules(world.rules()) if is_new else rules
        with Store(path, least_log_updates=1) as store:
            before, worker = store.seq, Worker(store, Rulebook(rules, 32, []))
            assert is_new or store.seq == before
            batches = []
            for _ in range(r.randint(0, 4)):
                count = r.choice([1, 1, 1, 2, 6])
                batch, messages = messages[:count], messages[count:]
                for message in batch:
                    graph.apply(message)
                batches += [[json.dumps(message).encode() for message in batch]] * bool(batch)
            fail_some_syncs(store, random.Random(f"{seed} {len(messages)} syncs"))
            handle_all(worker, batches, random.Random(f"{seed} {len(messages)}"))
            events = [json.loads(entry.payload) for _, entry in store.outgoing(0, 10**6)]
            assert [event["seq"] for event in events] == [*range(1, store.seq + 1)]
            assert state.after(events) == state.of_graph(graph, rules)
            invariants.check(worker.engine)
            cut_short += store.is_checkpointing
    return cut_short


def in_pieces(world):
    return dataclasses.replace(world.tuning(), threads=3, piece_rows=1)


@pytest.mark.parametrize("group", range(GROUPS))
def test_stream_equals_batch_equals_reference(group):
    seen = Counter()
    for seed in seeds(group):
        try:
            check_stream(seed, seen, World.tuning if seed % 8 else in_pieces)
        except Exception as error:
            raise AssertionError(f"seed {seed}:\n{World.of(seed).rules()}") from error
    # The worlds are worth little unless they reach the hard cases.
    hard = [("closed", False), ("retracted", False), ("applied", True), ("retracted", True)]
    hard += ["dropped", "second_hand_doubts", "round_limits"]
    hard += ["reloaded_bytes", "rebundlings", "shared_work", "model_calls"]
    assert [case for case in hard if not seen[case]] == []


@pytest.mark.parametrize("group", range(2))
def test_so_it_does_with_paths_and_deduced_edges(group):
    seen = Counter()
    for seed in seeds(group, SEEDS // 3, 2):
        try:
            check_stream(seed, seen, kind=Linked)
        except Exception as error:
            raise AssertionError(f"seed {seed}:\n{Linked.of(seed).rules()}") from error
    assert seen["applied", "edge"] and seen["retracted", "edge"] and seen["applied", False]


@pytest.mark.parametrize("group", range(GROUPS))
def test_restarts_change_nothing(group, tmp_path):
    cut_short = 0
    for seed in seeds(group, SEEDS // 5):
        try:
            cut_short += check_restarts(
                seed, tmp_path / str(seed), (World, World, Linked)[seed % 3]
            )
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    assert cut_short
