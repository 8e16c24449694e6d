"""`resolve` gives the entities that the reference merges, and works only as far as it is asked."""

import json
from collections import Counter
from dataclasses import replace

import pytest
import reference
from generate import SHAPES, TEXTS, World
from harness import starclean
from test_properties import SEEDS

from starclean.pipeline import InputError, parse_rules
from starclean.pipeline.api import loaded
from starclean.pipeline.resolution.resolver import Resolver, Steps
from starclean.storage.reading.inputs import Inputs

[EVERYONE] = parse_rules("rule all match (x) then x.id is null")
ALIKE = "rule r match (x), (y) where x.k = y.k and levenshtein(x.t, y.t) <= 1 then x.id = y.id"
PUMPS = [
    {
        "op": "vertex",
        "id": f"p{n:02}",
        "attrs": {"k": n // 10, "t": f"pump {'abcd'[n % 10 // 3] * 3}"},
    }
    for n in range(40)
]


def entities(resolver, graph):
    return sorted(sorted(map(graph.id_of, members)) for members in resolver.entities())


def test_entities_are_those_of_the_reference_with_any_step_left_out():
    seen = Counter()
    for seed in range(SEEDS):
        world = World.of(seed)
        world.thens, world.shapes, world.trust = ["merge"], SHAPES[1:7], 0
        world.values, world.alike, world.limited = [*TEXTS[:7], 1, 2], 0.4, 0.4
        rules = [
            replace(rule, quantifier="every", fix="vote") for rule in parse_rules(world.rules())
        ]
        messages, expected = world.stream(6), reference.Graph()
        for message in messages:
            expected.apply(message)
        graph, steps = (
            loaded([messages], Inputs()),
            Steps(0, *(world.random.random() < 0.7 for _ in "abc")),
        )
        try:
            found = entities(Resolver(graph, rules, EVERYONE, steps), graph)
        except InputError:
            continue
        cells, ids = reference.Chase(expected, rules).cells, expected.vertices()
        wanted = {tuple(v for v in ids if cells[v, "id"] == cells[own, "id"]) for own in ids}
        assert found == sorted(map(list, wanted)), seed
        seen.update(
            kind
            for kind in ("best", "cap", "where")
            if len(found) < len(ids) and getattr(rules[0], kind)
        )
    assert len(seen) == 3


def test_each_step_and_a_limit_save_comparisons():
    graph, rules = loaded([PUMPS], Inputs()), parse_rules(ALIKE)

    def comparisons(**steps):
        resolver = Resolver(graph, rules, EVERYONE, Steps(**steps))
        assert len(entities(resolver, graph)) == 16
        return resolver.comparisons

    assert comparisons(least_overlap=0.5) < comparisons() < comparisons(transitivity=False)
    assert comparisons() < comparisons(blocking=False)
    resolver = Resolver(graph, rules, EVERYONE, Steps())
    assert len(next(resolver.entities())) == 3 and resolver.comparisons < comparisons() / 5
    with pytest.raises(InputError, match="has `mostly`"):
        Resolver(graph, parse_rules(ALIKE.replace("then", "then mostly")), EVERYONE, Steps())


def test_the_command(tmp_path):
    (tmp_path / "r").write_text(ALIKE)
    options = ["--where", "x.k = 2 and x.id > 'p24'", "--limit", "2"]
    result = starclean("resolve", tmp_path / "r", "-", *options, input=json.dumps(PUMPS))
    assert result.stdout.startswith("p23 = p24 = p25\np26 = p27 = p28\n2 entities, after ")
