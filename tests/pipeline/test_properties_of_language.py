"""Logic, text, aggregates, reach and the calendar: stream = batch = reference."""

from collections import Counter

import pytest
import state
from generate_language import Aggregated, Logical, Seasonal, Tabled
from test_properties import SEEDS, check_restarts, check_stream
from test_properties_in_time import check_time, gist, replayed, through_a_store

from starclean.pipeline import check, parse_rules
from starclean.pipeline.explain.plan import describe
from starclean.pipeline.explain.vertex import explain
from starclean.pipeline.rules.spelling import expression_in_rule

pytestmark = pytest.mark.property


def each_seed(kind, count, test):
    for seed in range(count):
        try:
            test(seed)
        except Exception as error:
            raise AssertionError(f"seed {seed}:\n{kind.of(seed).rules()}") from error


@pytest.mark.parametrize(("kind", "share"), [(Logical, 3), (Aggregated, 5)])
def test_stream_equals_batch_equals_reference(kind, share, tmp_path):
    def test(seed):
        engine = check_stream(seed, seen, kind=kind)
        assert [*describe(engine.rules)]
        for vertex in kind.of(seed).ids:
            explain(engine, str(vertex))
        if not seed % 8:
            check_restarts(seed, tmp_path / str(seed), kind)

    seen = Counter()
    each_seed(kind, SEEDS // share, test)
    assert seen["closed", False] > 20 and seen["retracted", False] > 10


def test_live_equals_replay_equals_check_equals_reference(tmp_path):
    def test(seed):
        world = Seasonal.of(seed)
        rules, messages = parse_rules(world.rules()), world.stream(30)
        graph, events = replayed(world, rules, messages)
        seen.update(held=sum(map(bool, graph.open.values())))
        live = through_a_store(world, rules, messages, tmp_path / str(seed), batches=False)
        assert [gist(e) | {"ts": 0} for e in live] == [gist(e) | {"ts": 0} for e in events]
        found = check(rules, messages, lateness_s=world.lateness_s)
        found, expected = state.after(found)[0], state.after(events)[0]
        # Messages of one second can share a step, which hides a violation that was only in passing.
        assert found <= expected and expected - found <= graph.open.keys()
        seen.update(checked=len(found & {key for key, since in graph.open.items() if since}))

    seen = Counter()
    each_seed(Seasonal, SEEDS // 8, test)
    assert seen["held"] and seen["checked"]


def test_tables_give_the_same_live_in_a_replay_in_check_and_in_the_reference(tmp_path):
    seen = Counter()
    each_seed(Tabled, SEEDS // 8, lambda s: check_time(s, Tabled, tmp_path / str(s), seen))
    assert seen["violation", "closed"] and seen["fix", "retracted"]


@pytest.mark.parametrize("kind", [Logical, Aggregated, Seasonal])
def test_a_condition_that_is_written_out_reads_the_same_again(kind):
    def test(seed):
        for rule in parse_rules(kind.of(seed).rules()):
            pattern = ", ".join(
                f"({v}{f':{k}' if k else ''})-[:e]->(x)"
                for v, k in rule.labels.items()
                if v.isalpha()
            )
            for text in map(expression_in_rule, rule.where):
                [again] = parse_rules(f"rule r match {pattern} where {text} then x.a = 1")
                assert " and ".join(map(expression_in_rule, again.where)).strip("()") == text.strip(
                    "()"
                )

    each_seed(kind, SEEDS // 4, test)
