"""The parts of an explanation for deduced edges, stars, `for` and predictions."""

import itertools
from collections.abc import Iterator
from typing import Any

import msgspec

from ..engine import Engine
from ..operators.paths.adjacency import Edge
from ..operators.repair.costs import ONE
from ..rules.syntax import is_anonymous
from ..state.announced import vertices_of
from ..state.layers import Layers
from .votes import MOST_SHOWN, VoteBreakdown

Part = dict[str, Any]


def round_of(layers: Layers, layer: int) -> Part:
    is_certain = layer in layers.certain
    first = (layers.certain if is_certain else layers.voting).start
    return {"phase": "certain" if is_certain else "vote", "round": layer - first + 1}


def deduced_at(engine: Engine, vertex: int) -> list[Part]:
    graph, deductions = engine.graph, engine.chase.deductions

    def named(edge: Edge) -> Part:
        src, label, dst = edge
        return {
            "src": graph.id_of(src),
            "label": graph.texts.by_number[label],
            "dst": graph.id_of(dst),
        }

    def explained(edge: Edge) -> Part:
        supports = deductions.first_supports(edge)
        layer, name, subject, partner = supports[0]
        evaluator = next(
            evaluator for evaluator in engine.stages.evaluators if evaluator.rule.name == name
        )
        match = VoteBreakdown(engine.stages, evaluator, subject, layer).match_with(partner)
        written = next(rule for rule in engine.rules if rule.name == name)
        plain = [
            e for e in written.edges if isinstance(e.label, str) and {e.src, e.dst} <= {*match}
        ]
        taken = {(match[e.src], graph.texts[str(e.label)], match[e.dst]) for e in plain}
        return {
            "edge": named(edge),
            "rules": sorted({support.rule for support in supports}),
            **round_of(engine.layers, layer),
            "match": {v: graph.id_of(n) for v, n in match.items() if not is_anonymous(v)},
            "rests_on": [{"edge": named(e)} for e in sorted(taken & deductions.supports.keys())],
        }

    own = sorted(
        (e for e in deductions.supports if vertex in e[::2]), key=lambda e: [*named(e).values()]
    )
    return [*map(explained, own[: 2 * MOST_SHOWN])]


def of_star(engine: Engine, rule: str, centre: int) -> Part:
    """Return what differs for a violation of a rule with `around`."""
    stars, cheapest = engine.extensions.verdicts.by_rule[rule], engine.extensions.cheapest
    grounds, name = stars.grounds(centre), engine.graph.id_of(centre)
    members: dict[bool, list[Part]] = {True: [], False: []}
    for agrees, variable, (id_, attribute), held in stars.sides(centre):
        match, values = {stars.rule.subject: name, variable: id_}, held and held[0]
        members[agrees].append(
            {"id": id_, "values": {f"{variable}.{attribute}": values}, "match": match}
        )
    cells = sorted(c for c, change in cheapest.changes.items() if (rule, name) in change.stars)
    saved = (engine.announced.standing["fix", *cell] for cell in cells[: 2 * MOST_SHOWN])
    fixes = [
        {field: event[field] for field in ("vertex", "attr", "old", "new")}
        for event in map(msgspec.msgpack.decode, saved)
    ]
    reason = (
        "repaired" if fixes else "no_repair" if cheapest.is_broken(rule, centre) else "resolved"
    )
    return {
        **{field: grounds[field] for field in ("values", "agree", "disagree")},
        "agreeing": members[True][:MOST_SHOWN],
        "disagreeing": members[False][:MOST_SHOWN],
        "outcome": {
            "reason": reason if stars in cheapest.rules else "not_cheapest",
            "rests_on": fixes,
        },
    }


def of_repair(engine: Engine, cell: tuple[str, str]) -> Part | None:
    if not (change := engine.extensions.cheapest.changes.get(cell)):
        return None
    return {
        "rules": sorted({rule for rule, _ in change.stars}),
        "phase": "cheapest",
        "repair": change.quality,
        "cost": change.cost / ONE,
        "mends": [{"rule": rule, "subject": centre} for rule, centre in change.stars[:MOST_SHOWN]],
        "ballots": [],
        "rests_on": [],
    }


def waiting_at(engine: Engine, vertex: int) -> Iterator[Part]:
    """Yield the rules that it breaks, but has not for long enough."""
    for rule in engine.rules:
        since_s = engine.timing.lasting.since((rule.name, vertex)) if engine.timing else None
        if since_s is not None and since_s + rule.lasts_s > engine.history.now_s:
            yield {"rule": rule.name, "since": since_s, "opens": since_s + rule.lasts_s}


def predictions_at(engine: Engine, name: str) -> list[Part]:
    own = (event for event in engine.announced.predictions() if name in vertices_of(event))
    return [*itertools.islice(own, 2 * MOST_SHOWN)]
