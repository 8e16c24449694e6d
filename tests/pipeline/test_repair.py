"""Rules with `around`, and `fix cheapest`."""

import itertools
import math
import random
from collections import Counter

import invariants
import pytest
import reference
import state
from generate_operators import Starred
from harness import edge, vertex
from test_properties import SEEDS, seeds

from starclean.pipeline import check, fix, parse_rules, replay
from starclean.pipeline.engine import Engine
from starclean.pipeline.explain.vertex import explain
from starclean.pipeline.operators.repair import components, search
from starclean.pipeline.operators.repair.costs import choices_for, cost_of
from starclean.pipeline.operators.repair.stars import Literal, Star, held
from starclean.storage.messages.updates import convert

FOOTBALL = parse_rules("""
rule one_owner_one_city
match (p:Player)-[:(playsFor/operates)|(coachedBy/worksAt)]->(s:Stadium),
      (p)-[:(playsFor/operates)|(teammate*0..1/trainsAt)]->(f:Facility)
around p
where p.league = 'EPL' and s.owner = f.owner
then s.city = f.city
fix cheapest
""")


def football():
    """Figure 1 of the StarFD paper."""
    return [
        vertex("Van Persie", "Player", league="EPL"),
        vertex("Rooney", "Player"),
        vertex("Wenger", "Coach"),
        vertex("Arsenal", "Club"),
        vertex("United", "Club"),
        vertex("Emirates", "Stadium", owner="AFC", city="Bristol"),
        vertex("ATC", "Facility", owner="AFC", city="London"),
        vertex("Old Trafford", "Stadium", owner="MU", city="Manchester"),
        vertex("Aon", "Facility", owner="MU", city="Leeds"),
        edge("Van Persie", "playsFor", "Arsenal"),
        edge("Van Persie", "playsFor", "United"),
        edge("Van Persie", "coachedBy", "Wenger"),
        edge("Van Persie", "teammate", "Rooney"),
        edge("Wenger", "worksAt", "Emirates"),
        edge("Arsenal", "operates", "ATC"),
        edge("United", "operates", "Old Trafford"),
        edge("Rooney", "trainsAt", "Aon"),
    ]


def changes(fixes):
    return {(each["vertex"], each["attr"]): each["new"] for each in fixes}


def test_the_football_example():
    truth = [vertex("ATC", city="London"), vertex("Old Trafford", city="Manchester")]
    updates = football() + [update | {"trusted": True} for update in truth]
    assert [violation["subject"] for violation in check(FOOTBALL, updates)] == ["Van Persie"]
    fixes = fix(FOOTBALL, updates)
    assert changes(fixes) == {("Emirates", "city"): "London", ("Aon", "city"): "Manchester"}
    assert {each["repair"] for each in fixes} == {"optimal"}

    corrected = [vertex("Emirates", city="London"), vertex("Aon", city="Manchester")]
    assert state.after([*replay(FOOTBALL, updates + corrected)]) == (set(), {})
    assert not check(FOOTBALL, [*updates, vertex("Aon", owner="another")])


def test_a_repair_is_explained():
    engine = Engine(FOOTBALL)
    fixed = [e for step in engine.steps([convert(football())]) for e in step if e["type"] == "fix"]
    [violation] = explain(engine, "Van Persie")["violations"]
    assert violation["outcome"]["reason"] == "repaired" and violation["disagree"] == 4
    [change] = explain(engine, fixed[0]["vertex"])["fixes"]
    assert change["mends"] == [{"rule": "one_owner_one_city", "subject": "Van Persie"}]


def broken(graph, rules, cells):
    return [(r.name, centre) for r in rules for centre in reference.broken_centres(graph, r, cells)]


@pytest.mark.property
@pytest.mark.parametrize("group", range(2))
def test_stream_equals_batch_and_a_repair_leaves_fewer_broken(group):
    seen = Counter()
    for seed in seeds(group, SEEDS // 2, 2):
        world = Starred.of(seed)
        rules, graph, events = parse_rules(world.rules()), reference.Graph(), []
        engine = Engine(rules, tuning=world.tuning())
        for message in world.stream(25):
            graph.apply(message)
            events += next(iter([*engine.steps([convert(message)])]))
            invariants.check(engine)
            violations, fixes = state.after(events)
            chase = reference.Chase(graph, rules)
            assert violations == set(reference.violations(graph, rules)[0]), seed
            made = next(
                (each.changes for each in engine.operators.operators if each.name == "cheapest"), {}
            )
            repairs = {cell: fixes[cell][1][1] for cell in made}
            assert {c: fixes[c] for c in fixes.keys() - made} == state.of_chase(chase), seed
            seen.update(change.quality for change in made.values())
            if repairs and all(rule.centre for rule in rules) and not engine.graph.truth_count:
                cheap, cells = [r for r in rules if r.fix == "cheapest"], graph.reported()
                after = broken(graph, cheap, cells | repairs)
                assert len(after) < len(broken(graph, cheap, cells)), seed
                seen["fewer"] += 1
            explain(engine, str(world.ids[0]))
        updates = graph.as_updates()
        world.random.shuffle(updates)
        assert state.after(fix(rules[::-1], updates))[1] == state.after(events)[1], seed
    assert seen["optimal"] and seen["bounded"] and seen["fewer"]


def test_an_optimal_repair_costs_what_exhaustive_search_finds():
    """The reference judges every assignment. Letters cost 1 to change, and 2 to remove."""
    rules = parse_rules("""
        rule sets match (c:C)-[:p]->(x), (c)-[:q]->(y) around c
        where c.on = 'y' then x.v = y.v fix cheapest
        rule constant match (c:C)-[:r]->(x) around c then x.v = 'a' fix cheapest""")
    seen = Counter()
    for seed in range(120):
        r, graph = random.Random(seed), reference.Graph()
        updates = [vertex(c, "C", on=r.choice("yyyn")) for c in "AB"]
        updates += [vertex(leaf, v=r.choice("abc")) for leaf in "1234"]
        updates += [edge(r.choice("AB"), r.choice("pppqqqr"), r.choice("1234")) for _ in range(6)]
        graph.apply(updates)
        cells = {cell: value for cell, value in graph.reported().items() if cell[1] != "id"}
        fixes = fix(rules, updates)
        left = broken(graph, rules, cells | changes(fixes))
        assert not fixes or len(left) < len(broken(graph, rules, cells)), seed
        if left or {each["repair"] for each in fixes} != {"optimal"}:
            continue

        def price(after, cells=cells):
            return sum(2 if new is None else new != cells[cell] for cell, new in after.items())

        options = [[value, None] if cell[1] == "on" else "abc" for cell, value in cells.items()]
        every = [dict(zip(cells, each, strict=True)) for each in itertools.product(*options)]
        best = next(each for each in sorted(every, key=price) if not broken(graph, rules, each))
        assert price(changes(fixes)) == price(best), seed
        seen[price(best)] += 1
    assert seen.total() > 40 and len(seen) > 2


def random_stars(r):
    cells = [(str(number), "v") for number in range(5)]
    values = {cell: held(r.choice([1, 2, 7, 7.5, "ab", "abc", None])) for cell in cells}

    def literal():
        left, right = (tuple(r.sample(cells, r.randint(1, 2))) for _ in range(2))
        return Literal(left, right, None) if r.random() < 0.8 else Literal(left, (), held(2))

    stars = [Star(("r", str(n)), (literal(),) * (r.random() < 0.4), literal()) for n in range(3)]
    return stars, values, set(r.sample(cells, 4))


def test_the_search_misses_no_cheaper_repair():
    seen = Counter()
    for seed in range(200):
        stars, values, free = random_stars(random.Random(seed))
        choices = choices_for(stars, values, free)
        options = [{values[cell], *some} for cell, some in choices.items()]
        every = [dict(zip(choices, each, strict=True)) for each in itertools.product(*options)]
        whole = [each for each in every if not any(s.is_broken(values | each) for s in stars)]
        found = search.cheapest(stars, values, choices, math.inf)
        assert (found is None) == (not whole), seed
        if whole:
            assert not any(star.is_broken(values | found) for star in stars)
            assert cost_of(found, values) == min(cost_of(each, values) for each in whole), seed
        seen[(found and len(found)) or None] += 1
    assert seen[None] and seen[1] and seen[3]


def test_a_component_too_hard_for_the_search_is_mended_whole_and_called_approximate():
    r = random.Random(1)
    values = {(str(number), "v"): held(number + 1) for number in range(40)}
    pairs = [r.sample([*values], 2) for _ in range(60)]
    stars = [Star(("r", str(n)), (), Literal((a,), (b,), None)) for n, (a, b) in enumerate(pairs)]
    stars.append(Star(("s", "all"), (), Literal((*values,)[:20], (*values,)[20:], None)))
    found = components.repaired(stars, values, {*values})
    after = values | {cell: change.new for cell, change in found.items()}
    assert {change.quality for change in found.values()} == {"approximate"}
    assert not any(star.is_broken(after) for star in stars)


@pytest.mark.parametrize(("budget", "count"), [("budget 0.5", 0), ("budget 1", 1), ("", 1)])
def test_a_repair_that_could_break_other_stars_keeps_to_its_budget(budget, count):
    rules = parse_rules(f"rule r match (c)-[:p]->(x) around c then c.v=x.v fix cheapest {budget}")
    updates = [vertex("odd", v="b"), vertex("kept", v="a"), vertex("shared", v="a")]
    fixes = fix(rules, [*updates, edge("odd", "p", "shared"), edge("kept", "p", "shared")])
    found = [(each["vertex"], each["new"], each["repair"]) for each in fixes]
    assert found == [("odd", "a", "bounded")] * count
