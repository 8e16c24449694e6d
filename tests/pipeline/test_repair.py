"""Rules with `around`, and `fix cheapest`."""

import itertools
import random
import sys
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
from starclean.pipeline.operators.repair import covers, crowds, search
from starclean.pipeline.operators.repair.costs import choices_for, cost_of
from starclean.pipeline.operators.repair.regions import Regions
from starclean.pipeline.operators.repair.stars import Cell, Literal, Star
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


def cells_with(values, settled=()):
    return [Cell((str(n), "v"), value, is_free=n not in settled) for n, value in enumerate(values)]


def stars_with(literals):
    """Each star has a list of literals, of which the first is its `then`."""
    regions, stars = Regions(), {}
    for number, each in enumerate(literals):
        constant = None if each[0].right[0].key else each[0].right[0].value
        stars[Star(("r", str(number)), 0, constant, 1)] = each
    return [*stars], regions, regions.update(stars)


def test_the_search_misses_no_cheaper_repair():
    seen = Counter()
    for seed in range(200):
        r = random.Random(seed)
        cells = cells_with(r.choices([1, 2, 7, 7.5, "ab", "abc", None], k=5), [r.randrange(5)])

        def literal(r=r, cells=cells):
            left, right = (r.sample(cells, r.randint(1, 2)) for _ in range(2))
            return Literal(left, right if r.random() < 0.8 else [Cell((), 2, is_free=False)])

        stars = stars_with([[literal() for _ in range(r.choice([1, 1, 2]))] for _ in range(3)])[0]
        choices = choices_for(stars)
        options = [{cell.value, *some} for cell, some in choices.items()]
        every = [dict(zip(choices, each, strict=True)) for each in itertools.product(*options)]
        whole = [each for each in every if covers.mended_by(each, stars) == {*stars}]
        found = search.cheapest(dict.fromkeys(stars, 1), choices, None)
        assert (found is None) == (not whole), seed
        if whole:
            assert covers.mended_by(found, stars) == {*stars}
            assert cost_of(found) == min(map(cost_of, whole)), seed
        seen[(found and len(found)) or None] += 1
    assert seen[None] and seen[1] and seen[3]


def test_a_component_too_hard_for_the_search_is_mended_whole_and_called_approximate():
    r, cells = random.Random(1), cells_with(range(1, 41))
    pairs = [[Literal([a], [b])] for a, b in (r.sample(cells, 2) for _ in range(60))]
    stars, regions, due = stars_with([*pairs, [Literal(cells[:20], cells[20:])]])
    [found] = filter(None, map(regions.repair, due))
    assert {change.quality for change in found.values()} == {"approximate"}
    repair = {cell: found[cell.key].new for cell in cells if cell.key in found}
    assert covers.mended_by(repair, stars) == {*stars}


@pytest.mark.parametrize(("budget", "count"), [("budget 0.5", 0), ("budget 1", 1), ("", 1)])
def test_a_repair_that_could_break_other_stars_keeps_to_its_budget(budget, count):
    rules = parse_rules(f"rule r match (c)-[:p]->(x) around c then c.v=x.v fix cheapest {budget}")
    updates = [vertex("odd", v="b"), vertex("kept", v="a"), vertex("shared", v="a")]
    fixes = fix(rules, [*updates, edge("odd", "p", "shared"), edge("kept", "p", "shared")])
    found = [(each["vertex"], each["new"], each["repair"]) for each in fixes]
    assert found == [("odd", "a", "bounded")] * count


def mesh(r):
    """Return rules, a ring in which some vertices are hubs, and updates."""
    rules = "".join(
        f"rule {name} match (c)-[:{r.choice('eef')}]->(y) around c "
        f"{r.choice(['', '', 'where c.on = 1', 'where y.on = 1', 'where c.b = y.b'])} "
        f"then c.{r.choice('aab')} = y.a "
        f"fix cheapest {r.choice(['', '', 'budget 0.4'])} "
        for name in "rq"[: r.randint(1, 2)]
    )
    count, to_hubs = 40, r.choice([0, 0.3, 0.9])

    def value(share):
        return r.choice([1.0, 2, 9, None]) if r.random() < share else 1

    def link(near, label):
        return edge(near, label, r.randrange(2) if r.random() < to_hubs else (near + 1) % count)

    def update(near):
        return r.choice([
            vertex(near, a=value(0.5)),
            vertex(near, b=value(0.5)),
            vertex(r.choice([near, 0]), on=value(0.5)),
            vertex(near, a=value(0.5)) | {"trusted": True},
            link(near, r.choice("ef")) | {"op": r.choice(["edge", "move_edge", "delete_edge"])},
        ])  # fmt: skip

    first = [vertex(n, a=value(0.06), b=value(0.06), on=value(0.1)) for n in range(count)]
    first += [link(n, label) for n in range(count) for label in "ef"]
    return parse_rules(rules), first, [update(r.randrange(count)) for _ in range(20)]


def repair_of(engine):
    return next(each.changes for each in engine.operators.operators if each.name == "cheapest")


@pytest.mark.property
def test_what_is_kept_between_steps_gives_the_repair_of_a_fresh_start_without_hubs(monkeypatch):
    seen = Counter()
    for seed in seeds(0, SEEDS // 10, 1):
        r = random.Random(seed)
        rules, first, updates = mesh(r)
        engine, most, repairs = Engine(rules), r.choice([0, 1, 2, 8]), []
        monkeypatch.setattr(search, "_LEAST_TESTS", r.choice([0, 10_000]))
        monkeypatch.setattr(search, "_TESTS_FOR_A_STAR", r.choice([4, 50]))
        monkeypatch.setattr(crowds, "_MOST_PLAIN_READERS", most)
        monkeypatch.setattr(covers, "_FEW_READERS", most)
        for message in first, *updates:
            list(engine.steps([convert(message)]))
            repairs.append({**repair_of(engine)})
        monkeypatch.setattr(crowds, "_MOST_PLAIN_READERS", 1000)
        monkeypatch.setattr(covers, "_FEW_READERS", 1000)
        for count in range(0, len(repairs), 4):
            fresh = Engine(rules)
            fresh.load(map(convert, [first, *updates[:count]]))
            fresh.evaluate()
            assert repairs[count] == repair_of(fresh), seed
            seen.update(change.quality for change in repairs[count].values())
    assert seen["optimal"] and seen["bounded"]


def lines_run(engine, update):
    """Count the lines of the operators' Python that an update runs."""
    count, outer = 0, sys.gettrace()

    def trace(frame, *_):
        nonlocal count
        count += 1
        return trace if ".operators." in frame.f_globals["__name__"] else None

    sys.settrace(trace)
    try:
        list(engine.steps([convert(update)]))
    finally:
        sys.settrace(outer)
    return count


def move(src, label, dst):
    return edge(src, label, dst) | {"op": "move_edge"}


def test_an_update_does_no_more_work_where_more_intact_neighbourhoods_share_a_value():
    rules = parse_rules("""
        rule r match (x)-[:in]->(r)-[:on]->(f) around r then x.floor = f.number fix cheapest""")
    updates = [
        vertex("s1", floor=3),
        move("s2", "in", "r3"),
        move("s4", "in", "r1"),
        move("r5", "on", "small"),
        vertex("s6", floor=2) | {"trusted": True},  # only a change of the floor mends this
        vertex("s1", floor=1),
        {"op": "delete_vertex", "id": "r6"},
    ]

    def work(rooms):
        engine, graph = Engine(rules), [vertex("large", number=1), vertex("small", number=2)]
        for n in range(rooms):
            graph += [vertex(f"r{n}"), edge(f"r{n}", "on", "large")]
            for sensor in [f"s{n}", f"t{n}"][: 1 + (n != 6)]:
                graph += [vertex(sensor, floor=1), edge(sensor, "in", f"r{n}")]
        list(engine.steps([convert(graph)]))
        counts = [lines_run(engine, update) for update in updates]
        assert {*repair_of(engine)} == {("small", "number")}
        return counts

    work(10)  # loads the kernels
    for few, many in zip(work(200), work(2000), strict=True):
        assert many < 1.2 * few


def test_an_update_searches_only_the_components_beside_it(monkeypatch):
    rules = parse_rules("rule r match (c)-[:next]->(y) around c then c.a = y.a fix cheapest")
    engine, searched, problem = Engine(rules), [], search._problem
    monkeypatch.setattr(search, "_problem", lambda *a: searched.append(a) or problem(*a))
    chain = [vertex(n, a=2 if n % 10 == 5 else 1) for n in range(300)]
    list(engine.steps([convert(chain + [edge(n, "next", n + 1) for n in range(299)])]))
    assert len(searched) == len(repair_of(engine)) == 30
    list(engine.steps([convert(vertex(100, a=3))]))
    assert len(searched) == len(repair_of(engine)) == 31
