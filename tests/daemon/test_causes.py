"""Which vertex is named when many behind it break one rule."""

import pytest
from harness import edge, vertex

from starclean.daemon.alarms.board import Board, Survey
from starclean.daemon.alarms.decisions import Decision
from starclean.daemon.alarms.topology import Topology
from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.storage.archive.episodes import Position
from starclean.storage.messages.updates import convert

RULES = "rule hot match (s) then s.t < 50  rule probe match (s) then s.t_error is null"


def building(gateways=3, link="via"):
    """Each gateway has 40 thermometers in five rooms, and 60 switches."""
    updates = []
    for n in range(40 * gateways):
        updates += [vertex(f"s{n}", "Device", t=20), edge(f"s{n}", link, f"g{n // 40}")]
        updates += [edge(f"s{n}", "in", f"r{n // 8}"), edge(f"r{n // 8}", "in", "site")]
        updates += [edge(f"s{n}", "model", "TH"), edge(f"s{n}", "near", f"s{n ^ 1}")]
    for n in range(60 * gateways):
        updates += [vertex(f"w{n}", "Device", on=True), edge(f"w{n}", link, f"g{n // 60}")]
    return updates


def board_of(updates, decisions=(), rules=RULES):
    engine = Engine(parsed := parse_rules(rules))
    engine.load(map(convert, updates) if rules != RULES else [convert(updates)])
    events, rules, subjects = engine.evaluate(), {rule.name: rule for rule in parsed}, {}
    for event in events:
        subjects.setdefault(event["rule"], []).append(event["subject"])
    survey = Survey.of(engine, rules, subjects, [d.vertex for d in decisions if d.vertex])
    return Board(Position("", 0), events, rules, decisions, survey, Topology(survey.edges))


def hot(*ranges):
    return [vertex(f"s{n}", t=99) for some in ranges for n in some]


def named(board):
    return {alarm.vertex: (len(alarm.violations), alarm.behind) for alarm in board.alarms}


@pytest.mark.parametrize("link", ["via", "uses_gw"])
@pytest.mark.parametrize(
    ("broken", "expected"),
    [
        ([range(40)], {"g0": (40, 40)}),
        ([range(32)], {"g0": (32, 40)}),  # and not its four rooms
        ([range(40), [100]], {"g0": (40, 40), "s100": (1, 0)}),
        ([range(80)], {"g0": (40, 40), "g1": (40, 40)}),  # and not the site
        ([range(120)], {"site": (120, 120)}),
        ([range(8, 13)], {"r1": (5, 8)}),
        ([range(8, 12)], {f"s{n}": (1, 0) for n in range(8, 12)}),
    ],
)
def test_the_cause_that_is_named(link, broken, expected):
    assert named(board_of(building(link=link) + hot(*broken))) == expected


def test_a_sole_gateway_comes_before_the_site_and_takes_its_own_violation():
    board = board_of([*building(1), *hot(range(40)), vertex("g0", "Hub", t=99)])
    assert named(board) == {"g0": (41, 40)}


def test_an_attribute_that_only_the_broken_have_makes_no_cause():
    board = board_of(building() + [vertex(f"s{n}", t_error="open") for n in (0, 9, 18)])
    assert set(named(board)) == {"s0", "s9", "s18"}
    assert {alarm.place for alarm in board.alarms} == {"r0", "r1", "r2"}


def test_edges_that_lead_from_the_hub_and_chains_of_them():
    updates = [edge("ahu", "feeds", f"vav{n}") for n in range(4)] + [edge("vav0", "feeds", "ahu")]
    for n in range(8):
        updates += [vertex(f"s{n}", t=99), edge(f"vav{n // 2}", "hasPoint", f"s{n}")]
    assert named(board_of(updates)) == {"ahu": (8, 8)}


@pytest.mark.parametrize(("dead", "expected"), [(40, ("g0", 3, 37)), (1, ("s0", 1, 0))])
def test_a_dead_gateway_is_named_with_its_first_silent_sensors(dead, expected):
    """Each reports every 20 minutes, at a moment of its own."""
    start, readings = 1_780_000_000, []
    for second in range(0, 3691, 30):
        n = second // 30 % 40
        sensors = [n, n + 40, n + 80][second >= 1200 and n < dead :]
        readings.append([vertex(f"s{each}", t=20) | {"ts": start + second} for each in sensors])
    inventory = [update | {"ts": start} for update in building()]
    board = board_of([inventory, *readings], rules="rule mum match (s) then silence(s.t) <= 1h")
    assert [(a.vertex, len(a.violations), a.falling_silent) for a in board.alarms] == [expected]


def test_what_a_mute_covers():
    updates = [*building(), *hot(range(40), [50, 100]), edge("g2", "in", "r6")]

    def loud(**fields):
        board = board_of(updates, [Decision("mute", "ann", 0, **fields)])
        return {alarm.vertex for alarm in board.alarms if not alarm.is_quiet}

    assert loud(vertex="g0") == {"s50", "s100"}  # as it is their cause
    assert loud(vertex="g1") == loud(vertex="s3") == loud(rule="probe") == {"g0", "s50", "s100"}
    assert loud(vertex="g1", behind=True) == {"g0", "s100"}
    assert loud(vertex="r6", behind=True) == {"g0", "s100"}  # though its gateway stands there
    assert loud(vertex="s50", behind=True, rule="hot") == {"g0", "s100"}
    assert loud(rule="hot") == loud(vertex="site", behind=True) == set()
