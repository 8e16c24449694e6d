"""The host budget, and the scheduler that works within it."""

import os
import random

import pytest

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.execution.scheduler import Datum, Memory, Pending, choose, plan_for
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
    phi2, phi3 = 1, 2
    assert choose(*example_7(11))[:2] == (phi2, 0)
    evicting = plan_for(phi3, *example_7(11))
    assert evicting.bottleneck > 0 and evicting.evictions[0][0] == "psi1"
    assert choose(*example_7(13))[:2] == (phi3, 0)


def test_the_bottleneck_is_the_worse_of_disk_and_device():
    host = Memory(100, {"table": Datum(3)})
    device = Memory(8, {"a": Datum(8, resident=8), "b": Datum(2)})
    tasks = [
        Pending([frozenset(["table"]), frozenset([column])], work)
        for column, work in (("b", 1), ("a", 50))
    ]
    assert [plan_for(n, tasks, [host, device]).bottleneck for n in range(2)] == [4, 3]
    assert choose(tasks, [host, device]).task == 1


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
    os.truncate(engine.stages.buffers._file, 0)
    with pytest.raises(OSError, match="cannot be read back"):
        list(engine.steps([convert({"op": "vertex", "id": 1, "attrs": {"v": 3}})]))


def test_the_scheduler_reloads_less_than_chance():
    labels = "ABCDEFGH"
    text = "\n".join(
        f"rule {a}{b} match (x:{a}), (y:{b}) where x.k = y.k then x.v = y.v fix none"
        for own, a in enumerate(labels)
        for b in labels[own // 2 * 2 :][:2]
    )
    updates = [
        {"op": "vertex", "id": n, "label": labels[n % 8], "attrs": {"k": n // 64, "v": n % 99 == 0}}
        for n in range(8000)
    ]
    scheduled, events = run(text, updates, host_budget_bytes=80_000)
    shuffled, same = run(text, updates, host_budget_bytes=80_000, shuffle=random.Random(1))
    assert events == same != []
    assert 2 * scheduled.stats.reloaded_bytes < shuffled.stats.reloaded_bytes
