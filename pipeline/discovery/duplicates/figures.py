"""Gives a chosen rule its figures, and decides whether it may merge."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ...engine import Engine
from ...rules.parser import parse_rules
from ...state.announced import Announced
from ..search import Candidate
from .blocking import QUICK_PAIRS, SLOW_PAIRS, in_passes
from .drafts import Draft
from .groups import partners
from .labels import Labels
from .matches import Matches
from .probe import Probe
from .questions import FEWEST_TO_CONFIRM
from .records import Records

_FEWEST_CONFIRMING_ENTITIES, _FEWEST_REFUTING = 5, 3


class Merger(NamedTuple):
    rules: list[Candidate]  # the first has the remarks on all
    found: int  # of the known matches


def described(
    draft: Draft, probe: Probe, labels: Labels, confidence: float, folder: Path | None
) -> Merger | None:
    """With `folder`, which has its counts, a quick rule is run. Else the probe gives estimates.
    A rule is given up if it merges nothing, or if the user has only said no to what it merges."""
    records, passes = probe.records, in_passes(probe, draft)
    sampled = passes[0].entities(probe)
    if len(passes) > 1:
        sampled = probe.entities(np.concatenate([each.pairs(probe) for each in passes]))
    rule, *others = rules = [each.rule(probe, sampled) for each in passes]
    for number, other in enumerate(others, 2):
        other.name += f"_{number}"
    compared = 0 if passes[0].key else records.pair_count
    is_right = np.arange(len(records)) >= records.first_right
    is_subject, truth = np.arange(len(records)) < len(records.left), labels.truth(records)
    known = int(partners(truth, is_right)[is_subject].sum()) // (1 + records.is_within)
    if folder and probe.is_small and compared <= QUICK_PAIRS:
        entities = _entities(rules, records, folder)
        rule.support = int(partners(entities, is_right)[is_subject].sum()) // (
            1 + records.is_within
        )
        sizes = np.bincount(entities)
        sizes = sizes[sizes > 1]
        remarks = [f"joins {sizes.sum():,} records into {len(sizes):,} entities"]
        remarks[0] += f" of up to {sizes.max(initial=2):,}"
    else:
        entities = np.arange(len(records))
        entities[probe.members] = probe.members[sampled]
        rule.support = round(max(probe.size(sampled), (sampled != np.arange(len(probe))).sum()))
        is_subject &= np.isin(np.arange(len(records)), probe.searched)
        remarks = [f"joins about {rule.support:,} pairs of records"]
    is_slow = compared > SLOW_PAIRS or any(m.is_slow for m, _ in (*draft.tests, *draft.best))
    remarks += ["on this much data it takes minutes to run, or longer"] * is_slow

    matches, found, is_confirmed = Matches(truth, is_right, is_subject), 0, False
    if len(matches):
        tally = matches.tally(entities)
        rule.confidence, found = tally.precision, round(tally.recall * known)
        is_few = 2 * found < known
        remarks.append(f"finds {'only ' * is_few}{found:,} of {known:,} known matches")
        remarks[-1] += ", so it misses most of them" * is_few
        is_enough = np.count_nonzero(tally.found) >= _FEWEST_CONFIRMING_ENTITIES
        is_confirmed = tally.precision >= confidence and (is_enough or 2 * found >= rule.support)
        probed = Matches(
            truth[probe.members], probe.is_right, np.isin(probe.members, probe.searched)
        )
        if is_confirmed and not probed.speak_for(probe, sampled):
            is_confirmed = False
            remarks.append("its other pairs are less alike than those")
    pairs, answers = labels.answered(records)
    is_merged = entities[pairs[:, 0]] == entities[pairs[:, 1]]
    if len(answers):
        remarks.append(f"agrees with {(is_merged == answers).sum():,} of {len(answers):,} answers")
        is_confirmed |= is_merged.sum() >= min(FEWEST_TO_CONFIRM, rule.support)
    is_refuted = (is_merged & ~answers).sum() >= _FEWEST_REFUTING and not (
        answers[is_merged].any() or found
    )
    if not rule.support or is_refuted:
        return None
    # A pump and its motor, or a room and its thermostat, can look as alike as two records of one.
    if denied := int((is_merged & ~answers).sum()):
        remarks.append(f"it has `fix none` since it joins {denied:,} that you said no to")
    elif not is_confirmed:
        remarks.append("take away `fix none` if these are one thing each")
    rule.fixes, rule.remark = bool(is_confirmed and not denied), "; ".join(remarks)
    for other in others:
        other.support, other.confidence, other.fixes = rule.support, rule.confidence, rule.fixes
        other.remark = f"goes with the rule {rule.name}, and the figures are of them together"
    return Merger(rules, found)


def _entities(rules: list[Candidate], records: Records, folder: Path) -> Array:
    text = "\n".join(replace(rule, fixes=True).text(rule.name) for rule in rules)
    graph, parsed = records.graph, parse_rules(text, str(folder / "rules"))
    events = Engine(parsed, graph=graph, announced=Announced(keeps=False)).evaluate()
    names = [event[end] for event in events if event["type"] == "fix" for end in ("vertex", "new")]
    merged, entities = graph.vertices_named(names).reshape(-1, 2), np.arange(graph.vertex_count + 1)
    entities[merged[:, 0]] = merged[:, 1]
    return entities[records.vertices]
