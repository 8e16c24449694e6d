"""The host budget, and the scheduler that works within it."""

import itertools
import os
import random

import pytest
from crossed import CROSSED, crossed_site, in_steps

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.execution.scheduler import Datum, Memory, Pending, evictions, loads, plan
from starclean.pipeline.memory_limit import Watch
from starclean.pipeline.tuning import Tuning
from starclean.storage.messages.updates import convert

PEERS = "rule r match (x), (y) then mostly x.v = y.v"


def example_7(capacity):
    """The paper's figure is known to us by its text, which these sizes and costs agree with."""
    data = {"psi1": Datum(10, resident=10), "psi2": Datum(1, making=4), "psi3": Datum(3, making=2)}
    needs = [{"psi1", "psi2"}, {"psi2"}, {"psi3"}]
    tasks = [Pending([frozenset(names)], len(names)) for names in needs]
    return tasks, [Memory(capacity, data)]


def test_example_7_of_the_paper():
    phi1, phi2, phi3 = range(3)
    assert plan(*example_7(11)) == [phi2, phi1, phi3]
    assert loads([phi2, phi1, phi3], *example_7(11)) == [0]
    assert loads([phi3, phi2, phi1], *example_7(11)) > [0]
    assert plan(*example_7(13))[0] == phi3


def test_the_bottleneck_is_the_worse_of_disk_and_device():
    host = Memory(100, {"table": Datum(3)})
    device = Memory(8, {"a": Datum(8, resident=8), "b": Datum(2)})
    tasks = [
        Pending([frozenset(["table"]), frozenset([column])], work)
        for column, work in (("b", 1), ("a", 50))
    ]
    assert [loads(order, tasks, [host, device]) for order in ([0, 1], [1, 0])] == [[3, 4], [3, 2]]
    assert plan(tasks, [host, device]) == [1, 0]


def test_what_is_needed_last_goes_first_also_when_the_order_turns_round():
    orders = evictions([frozenset(name) for name in "abcad"])
    assert ["".join(order) for order in orders] == ["dcba", "dacb", "bdac", "bcda", "bcad"]


def run(text, updates, **tuning):
    engine = Engine(parse_rules(text), tuning=Tuning(**tuning))
    engine.load([convert(updates)])
    return engine, [event | {"ts": 0} for event in engine.evaluate()]


def peers(count):
    return [{"op": "vertex", "id": n, "attrs": {"v": n % 50 == 0}} for n in range(count)]


@pytest.mark.parametrize("budget", [1 << 12, 1 << 18])
def test_a_bucket_larger_than_the_budget(budget, tmp_path):
    engine, events = run(PEERS, peers(40_000), host_budget_bytes=budget, spill_folder=tmp_path)
    [table] = engine.stages.catalogue.tables.values()
    assert table.resident_bytes <= budget < table.size_bytes / 4
    assert engine.stats.reloaded_bytes and not list(tmp_path.iterdir())
    assert events == run(PEERS, peers(40_000))[1] != []


def test_building_writes_a_page_about_once_in_whatever_order_the_vertices_came():
    updates = [{"op": "vertex", "id": n, "attrs": {"k": n % 500, "v": 1}} for n in range(20_000)]
    text = "rule r match (x), (y) where x.k = y.k then x.v = y.v"
    engine, _ = run(text, updates, host_budget_bytes=1 << 16)
    [table] = engine.stages.catalogue.tables.values()
    assert 0 < engine.stats.spilled_bytes < 2 * table.size_bytes


def test_a_spill_that_fails_costs_memory_and_no_result(tmp_path, caplog):
    _, events = run(PEERS, peers(2000), host_budget_bytes=4096, spill_folder=tmp_path / "none")
    assert events == run(PEERS, peers(2000))[1]
    assert caplog.text.count("cannot spill") == 1


def test_a_spill_that_is_lost_is_an_error_and_no_wrong_result():
    engine, _ = run(PEERS, peers(2000), host_budget_bytes=4096)
    os.truncate(engine.stages.buffers._file.descriptor, 0)
    with pytest.raises(OSError, match="cannot be read back"):
        list(engine.steps([convert({"op": "vertex", "id": 1, "attrs": {"v": 3}})]))


def test_the_scheduler_reloads_at_most_half_of_what_chance_does():
    def reloads(**tuning):
        engine = Engine(parse_rules(CROSSED.replace("fix none", "")), tuning=Tuning(**tuning))
        return engine, *in_steps(engine, crossed_site(2400), lambda: engine.stats.reloaded_bytes)

    engine, expected, _ = reloads(host_budget_bytes=0)
    budget = engine.stages.buffers.size_bytes // 4
    _, events, scheduled = reloads(host_budget_bytes=budget)
    _, same, shuffled = reloads(host_budget_bytes=budget, shuffle=random.Random(1))
    assert events == expected == same != []
    assert all(0 < 2 * own < other for own, other in zip(scheduled, shuffled, strict=True))


def test_the_pages_that_small_steps_keep_using_stay():
    engine, _ = run(CROSSED, crossed_site(6000), host_budget_bytes=48_000)
    reloads = []
    for value in range(30):
        list(engine.steps([convert({"op": "vertex", "id": 3000, "attrs": {"v0": value}})]))
        reloads.append(engine.stats.reloaded_bytes)
    assert reloads[0] > 0 and reloads[10] == reloads[-1]


class Box(Watch):
    """A machine with so much room for tables."""

    def __init__(self, room):
        self.room, self.buffers = room, None

    def spare_bytes(self, at_once=False):
        return self.room - self.buffers.resident_bytes


def in_a_box(room, text, updates, **tuning):
    box = Box(room)
    tuning = Tuning(watch=box, least_budget_bytes=1 << 14, threads=2, piece_rows=100, **tuning)
    engine = Engine(parse_rules(text), tuning=tuning)
    box.buffers = engine.stages.buffers
    engine.load([convert(updates)])
    return box, engine, [event | {"ts": 0} for event in engine.evaluate()]


def test_the_default_budget_adds_no_work_while_all_fits_and_follows_the_room():
    updates = crossed_site(6000)
    unbounded, expected = run(CROSSED, updates, host_budget_bytes=0)
    box, engine, events = in_a_box(10**9, CROSSED, updates)
    assert events == expected and not box.buffers.is_paging
    assert engine.stats.centres_matched == unbounded.stats.centres_matched

    size = box.buffers.size_bytes
    for value, box.room in enumerate([size // 2, 0, size // 3, 2 * size]):
        step = [convert([{**each, "attrs": {"v0": 9 * value}} for each in updates[::36]])]
        got, wanted = ([*itertools.chain(*each.steps(step))] for each in (engine, unbounded))
        assert [e | {"ts": 0} for e in got] == [e | {"ts": 0} for e in wanted] != []
        assert box.room // 3 < box.buffers.resident_bytes <= max(box.room, 1 << 14)


def test_a_start_that_runs_out_of_memory_goes_on_in_pages(tmp_path):
    updates = crossed_site(6000)
    box, engine, events = in_a_box(50_000, CROSSED, updates, spill_folder=tmp_path)
    assert events == run(CROSSED, updates, host_budget_bytes=0)[1]
    assert box.buffers.resident_bytes <= 50_000 < box.buffers.size_bytes / 3
    assert engine.stats.spilled_bytes and not list(tmp_path.iterdir())


def test_the_tables_of_operators_share_the_budget():
    updates = [each | {"ts": 1_700_000_000} for each in peers(4000)]
    engine, _ = run(f"{PEERS} for 1m", updates, host_budget_bytes=1 << 14)
    own = sum(table.size_bytes for table in engine.stages.catalogue.tables.values())
    assert engine.stages.buffers.size_bytes > own + (1 << 16)
    assert engine.stages.buffers.resident_bytes <= 1 << 14
