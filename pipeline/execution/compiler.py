"""Turns a rule's plan into the arrays that stage 2 interprets."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...kernels.graph.timeline import ID_SLOT
from ...kernels.jit import Array
from ...kernels.join import tally
from ...kernels.join.partners import JOIN, Join
from ...kernels.match.cells import BY_WORDS
from ..planner.plan import Plan
from ..planner.predicate_order import identity_of
from ..rules.forms import (
    Assignment,
    Equality,
    Merge,
    Tolerance,
    form_of,
    form_of_then,
    is_between_peers,
)
from ..rules.syntax import Read, Rule, is_plain, reads_of
from ..state.view import View
from .bytecode import Bytecode

_QUANTIFIERS = {"every": tally.EVERY, "mostly": tally.MOSTLY, "some": tally.SOME}


class CompiledRule(NamedTuple):
    code: Array
    join: Join  # with no stars and no columns yet: those depend on the bundles


def compile_rule(rule: Rule, plan: Plan, view: View) -> CompiledRule:
    """The predicates across the stars come in the best order known, which moves no other code."""
    place, ordering = list(rule.labels).index, view.ordering
    code, form, settings = Bytecode(view), form_of_then(rule), np.zeros(1, JOIN)
    cross = [(p, ordering.numbers[identity_of(p, rule.labels)]) for p in plan.cross]
    cross.sort(key=lambda test: ordering.rank(test[1]))
    settings["subject"], settings["partner"] = place(rule.subject), place(rule.partner)
    settings["pairs_itself"] = rule.pairs_itself or rule.subject == rule.partner
    settings["quantifier"] = _QUANTIFIERS[rule.quantifier]
    settings["certain"] = rule.fix == "certain"
    settings["cross"] = code.conjunction(cross, place) if cross else -1
    settings["then"] = code.values([rule.then], place)
    settings["form"] = tally.MERGE if isinstance(form, Merge) else tally.OTHER
    settings["slot"] = ID_SLOT
    if (index := plan.index) and index.has_sketches:
        settings["sketch"] = index.method
        settings["sketch_limit"] = index.low if index.method == BY_WORDS else index.high
        for field, operands in zip(("own_text", "other_text"), index.operands, strict=True):
            settings[field] = code.values(operands, place)
    vote_reads, premises = [], reads_of(*rule.where)
    if isinstance(form, Equality | Tolerance):
        settings["form"] = tally.EQUALITY if isinstance(form, Equality) else tally.TOLERANCE
        settings["slot"] = view.slots[form.attribute]
        settings["vote"] = code.values([form.vote], place)
        settings["plain_vote"] = isinstance(form.vote, Read) and is_plain(form.vote.attribute)
        settings["peers"] = rule.fix != "certain" and is_between_peers(rule, form)
        premises += reads_of(form.vote)
        vote_reads = [r for r in reads_of(form.vote) if r != Read(rule.subject, form.attribute)]
    if isinstance(form, Tolerance):
        settings["limit_kind"], settings["limit_bits"] = view.graph.texts.pack(form.limit)
        settings["inclusive"] = form.inclusive
    if isinstance(fix := form_of(rule), Assignment):
        settings["assigned"] = view.slots[fix.attribute]
        settings["assignment"] = code.values([fix.value], place) if fix.value else -1
        reads = reads_of(fix.value) if fix.value else []
        vote_reads = [read for read in reads if read.attribute != fix.attribute]

    def attributes(reads: Iterable[Read]) -> Array:
        reads = [read for read in reads if is_plain(read.attribute)]
        places = [(place(read.variable), view.slots[read.attribute]) for read in reads]
        return np.array(places, np.int64).reshape(-1, 2)

    columns = np.zeros((2, len(rule.labels)), np.int64)
    return CompiledRule(
        code.array(), Join(settings, columns, *map(attributes, (vote_reads, premises)))
    )
