"""Long windows, which the kernels slide and never work out afresh, against the reference."""

import invariants
import pytest
import state
from generate_series import SIGNALS, START, LongSeries
from harness import edge, reading
from reference_time import OF_NEIGHBOURS, OF_SERIES, OF_WINDOW, TimedGraph
from test_properties import SEEDS, seeds
from test_properties_in_time import through_a_store

from starclean.pipeline import fix, parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.operators import windows
from starclean.pipeline.operators.temporal import differences
from starclean.pipeline.rules.functions import FUNCTIONS, reads_the_past
from starclean.storage.disk import history
from starclean.storage.messages.updates import convert

pytestmark = pytest.mark.property


def assert_same(found, expected):
    """Only a standard deviation may differ, in its last digits. The reference rounds more often."""
    assert found[0] == expected[0] and found[1].keys() == expected[1].keys()
    for cell, (_, (kind, value)) in expected[1].items():
        wanted = pytest.approx(value, rel=1e-12, abs=0) if cell[1] == "of_stddev" else value
        assert found[1][cell][1] == (kind, wanted), cell


def check_series(seed, path):
    world = LongSeries(seed)
    rules, messages = parse_rules(world.rules()), world.stream(600 if SEEDS > 100 else 300)
    engine, graph, events = Engine(rules), TimedGraph(rules, world.lateness_s), []
    for message in messages:
        graph.apply(message)
        events += [event for step in engine.steps([convert(message)]) for event in step]
        if world.random.random() < 0.05 or message is messages[-1]:
            invariants.check(engine)
            assert_same(state.after(events), state.of_graph(graph, rules))
    # To the last digit, the result depends on neither batches nor restarts.
    assert state.after(fix(rules, messages))[1] == state.after(events)[1]
    live = through_a_store(world, rules, messages, path, batches=True, sizes=(1, 5, 60))
    assert state.after(live) == state.after(events)


@pytest.mark.parametrize("group", range(2))
@pytest.mark.long_search
def test_long_windows_equal_the_reference(group, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "_LEAST_SWEPT", 100)
    monkeypatch.setattr(windows, "_FIRST_NUMBERS", 16)
    for seed in seeds(group, max(SEEDS // 10, len(SIGNALS)), 2):
        try:
            check_series(seed, tmp_path / str(seed))
        except Exception as error:
            raise AssertionError(f"seed {seed}:\n{LongSeries(seed).rules()}") from error


def test_every_function_of_the_past_has_a_twin_in_the_reference():
    assert {*filter(reads_the_past, FUNCTIONS)} == {*OF_SERIES, *OF_WINDOW, *OF_NEIGHBOURS}


@pytest.mark.parametrize("function", sorted(OF_WINDOW.keys() - {"mad"}))  # which has no summary
@pytest.mark.parametrize("signal", SIGNALS[:2], ids=["noise", "trend"])
@pytest.mark.long_search
def test_a_reading_does_not_cost_a_look_at_the_whole_window(function, signal, monkeypatch):
    slide, listed, r = windows.kernels.slide, [], LongSeries(0).random
    counted = lambda *arguments: (listed.append((done := slide(*arguments))[1]), done)[1]  # noqa: E731
    monkeypatch.setattr(windows.kernels, "slide", counted)
    call = f"{function}(s.value, 1000s{', 0.9' * (function == 'quantile')})"
    engine = Engine(parse_rules(f"rule r match (s) then {call} < 1000000"))
    for start in (0, 1500):  # the first fills the window
        listed.clear()
        sent = [reading("s", signal(r, n), ts=START + n) for n in range(start, start + 1500)]
        [*engine.steps(map(convert, sent))]
    assert len(listed) >= 1500 and sum(listed) / 1500 < 50


@pytest.mark.parametrize(("sensors", "kept"), [(6, 3), (6, 1000), (132, 20_000)])
def test_pairs_that_are_not_kept_or_no_longer_compared(sensors, kept, monkeypatch):
    """There is a limit for all pairs, and one for each vertex. Sensors keep changing rooms."""
    monkeypatch.setattr(differences, "_LEAST_KEPT", kept)
    monkeypatch.setattr(differences, "_KEPT_PER_VERTEX", 0)
    rules = parse_rules(
        "rule r match (x:Sensor)-[:in]->(r)<-[:in]-(y) then mostly avg(x.value - y.value, 9s) < 0.1"
    )
    r, engine, graph, events = LongSeries(1).random, Engine(rules), TimedGraph(rules, 10), []
    for second in range(START, START + (60 if sensors < 10 else 2)):
        message = [
            reading(n, r.randint(0, 3)) | {"label": "Sensor" if n < 6 else "Other"}
            for n in range(sensors)
            if second == START or r.random() < 0.5
        ]
        if second == START:
            message += [{"op": "vertex", "id": room} for room in "ab"]
            message += [edge(n, "in", "a") for n in range(sensors)]
        message.append(edge(r.randrange(6), "in", r.choice("ab")) | {"op": "move_edge"})
        graph.apply(message := [update | {"ts": second} for update in message])
        events += [event for step in engine.steps([convert(message)]) for event in step]
        invariants.check(engine)
        assert state.after(events) == state.of_graph(graph, rules)
    assert events
