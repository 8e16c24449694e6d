"""Why an edge was deduced."""

from typing import Any

import numpy as np

from ..chase.deductions import Deduced
from ..engine import Engine
from ..operators.base import MOST_SHOWN
from ..rules.syntax import is_anonymous
from ..state.layers import Layers
from .votes import VoteBreakdown

Part = dict[str, Any]
_Edge = tuple[int, str, int]


def round_of(layers: Layers, layer: int) -> Part:
    is_certain = layer in layers.certain
    first = (layers.certain if is_certain else layers.voting).start
    return {"phase": "certain" if is_certain else "vote", "round": layer - first + 1}


def deduced_at(engine: Engine, vertex: int) -> list[Part]:
    """Explain the first few of the deduced edges that start or end at a vertex."""
    found = _edges_at(engine, vertex)
    shown = sorted(found, key=lambda edge: [*_named(engine, edge).values()])[: 2 * MOST_SHOWN]
    return [_explained(engine, edge, *found[edge]) for edge in shown]


def _edges_at(engine: Engine, vertex: int) -> dict[_Edge, tuple[Deduced, int]]:
    return {
        (src, some.label, dst): (some, place)
        for some in engine.chase.deductions.at(vertex)
        for place, (src, dst) in enumerate(zip(some.src.tolist(), some.dst.tolist(), strict=True))
    }


def _named(engine: Engine, edge: _Edge) -> Part:
    return {
        "src": engine.graph.id_of(edge[0]),
        "label": edge[1],
        "dst": engine.graph.id_of(edge[2]),
    }


def _explained(engine: Engine, edge: _Edge, some: Deduced, place: int) -> Part:
    since = some.since[:, place]
    first = [some.deducers[rule] for rule in np.flatnonzero(since == since.min())]
    evaluator, layer = first[0].evaluator, int(since.min()) - 1
    subject, partner = (edge[0], edge[2])[:: 1 if first[0].outward else -1]
    match = VoteBreakdown(engine.stages, evaluator, subject, layer).match_with(partner)
    written = next(rule for rule in engine.rules if rule.name == evaluator.rule.name)
    taken = {
        (match[each.src], each.label, match[each.dst])
        for each in written.edges
        if isinstance(each.label, str) and {each.src, each.dst} <= {*match}
    }
    grounds = sorted(each for each in taken if each in _edges_at(engine, each[0]))
    return {
        "edge": _named(engine, edge),
        "rules": [deducer.evaluator.rule.name for deducer in first],
        **round_of(engine.layers, layer),
        "match": {v: engine.graph.id_of(n) for v, n in match.items() if not is_anonymous(v)},
        "rests_on": [{"edge": _named(engine, each)} for each in grounds],
    }
