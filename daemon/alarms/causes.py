"""The vertex to name when most of what lies behind it breaks one rule."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array
from ...kernels.operators.series import SECOND
from ...pipeline.rules.functions import AGES
from ...pipeline.rules.syntax import ID, Apply, Rule, is_plain, reads_of, walk
from ...storage.disk.history import History
from ...storage.memory.graph import Graph
from .topology import Family, Topology

FEWEST = 3  # vertices that break the rule

_SHARE_OF_SILENCE = 0.6  # of that of the vertex which broke the rule last

# A hub gives way to a few smaller ones if they have nearly all of its broken members and few of
# its sound ones, as two dead gateways in a building of three do.
_MOST_PARTS, _SHARE_IN_PARTS, _HUBS_TRIED_IN_PARTS = 5, 0.9, 50


class Cause(NamedTuple):
    hub: int
    broken: Array  # its members that break the rule, and that no earlier cause has
    behind: int  # how many of its members could


class _Candidate(NamedTuple):
    broken: int
    sound: int
    family: Family
    hub: int


def like_these(graph: Graph, rule: Rule | None, broken: Array) -> Array:
    """Tell which vertices could break the rule, by their labels and attributes.

    A gateway's switches do not count against its thermometers. It is for the engine's thread.
    """
    vertices = graph.arrays.vertices[: graph.vertex_count + 1]
    is_like = vertices["alive"] & np.isin(vertices["label"], vertices["label"][broken])
    for name in _needed_by(rule) if rule else ():
        has_value = np.zeros(len(vertices), np.bool_)
        has_value[graph.cells_named(graph.texts[name])[:, 0]] = True
        is_like &= has_value | ~has_value[broken].all()
    is_like[broken] = True
    return is_like


def _needed_by(rule: Rule) -> set[str]:
    tests = [rule.then, *rule.where]
    parts = (part for test in tests for part in walk(test) if isinstance(part, Apply))
    optional = reads_of(*(part for part in parts if part.operator in ("is null", "coalesce")))
    names = {r.attribute for r in reads_of(*tests) if r.variable == rule.subject} - {ID}
    return set(filter(is_plain, names)) - {read.attribute for read in optional}


def falling_silent(graph: Graph, history: History, rule: Rule | None, broken: Array) -> Array:
    """Under a rule on silence, return the vertices that have been silent for nearly as long.

    The sensors of a dead gateway break it one by one, over as long as lies between their readings.
    These make the gateway the cause from the first. It is for the engine's thread.
    """
    calls = (
        [p for p in walk(rule.then) if isinstance(p, Apply) and p.operator in AGES] if rule else []
    )
    table = history.series.get(reads_of(calls[0])[0].attribute) if calls else None
    if not table:
        return broken[:0]
    vertices, ages_s = table.vertices(), np.zeros(graph.capacity, np.int64)
    ages_s[vertices] = history.now_s - table.last_times(vertices) // SECOND
    least_s = ages_s[broken].min(initial=history.now_s)
    ages_s[broken] = 0
    on_change = graph.cells_named(graph.texts["reports_on_change"])
    ages_s[on_change[on_change[:, 2] != 0, 0]] = 0
    return np.flatnonzero(ages_s > _SHARE_OF_SILENCE * least_s) if least_s > 0 else broken[:0]


def causes_of(topology: Topology, broken: Array, is_like: Array) -> Iterator[Cause]:
    """The hub that accounts for the most comes first."""
    size = max(len(is_like), len(topology.edges.names))
    is_broken, is_sound = np.zeros((2, size), np.bool_)
    is_sound[: len(is_like)], is_broken[broken] = is_like, True
    is_sound &= ~is_broken
    candidates = _candidates(topology, is_broken, is_sound)
    is_left, tried = is_broken.copy(), 0
    for whole in candidates:
        members = whole.family.behind(whole.hub)
        if not _is_most(is_left[members], whole.broken + whole.sound):
            continue
        tried += whole.sound > 0
        may_divide = whole.sound and tried <= _HUBS_TRIED_IN_PARTS
        for each in (may_divide and _parts(whole, candidates, is_left)) or [whole]:
            members = each.family.behind(each.hub)
            own = members[is_left[members]]
            is_left[own] = False
            yield Cause(each.hub, own, each.broken + each.sound)


def _is_most(is_broken: Array, count: int) -> bool:
    broken = int(np.count_nonzero(is_broken))
    return broken >= FEWEST and 2 * broken > count


def _candidates(topology: Topology, is_broken: Array, is_sound: Array) -> list[_Candidate]:
    found = []
    for family in topology.families:
        broken, sound, every = (
            np.bincount(family.hubs[chosen], minlength=len(is_broken))
            for chosen in (is_broken[family.members], is_sound[family.members], slice(None))
        )
        hubs = np.flatnonzero((broken >= FEWEST) & (broken > sound))
        rows = np.stack([hubs, broken[hubs], sound[hubs], every[hubs]], 1).tolist()
        found += [
            (
                (-bad, good, family.rank, size, topology.id_of(hub)),
                _Candidate(bad, good, family, hub),
            )
            for hub, bad, good, size in rows
        ]
    return [candidate for _, candidate in sorted(found, key=lambda each: each[0])]


def _parts(whole: _Candidate, candidates: list[_Candidate], is_left: Array) -> list[_Candidate]:
    is_open, members = np.zeros_like(is_left), whole.family.behind(whole.hub)
    is_open[members] = is_left[members]
    count, parts = np.count_nonzero(is_open), list[_Candidate]()
    for each in candidates:
        if 2 * _MOST_PARTS * each.broken < count or len(parts) == _MOST_PARTS:
            break
        is_purer = 2 * each.sound * whole.broken <= whole.sound * each.broken
        if is_purer and each.family.rank <= whole.family.rank:
            members = each.family.behind(each.hub)
            if _is_most(is_open[members], each.broken + each.sound):
                is_open[members] = False
                parts.append(each)
    return parts if np.count_nonzero(is_open) <= (1 - _SHARE_IN_PARTS) * count else []
