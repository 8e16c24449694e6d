"""Stage 2, first half: join a subject's rows with their buckets, and find its distinct partners."""

from typing import NamedTuple

from .. import sets
from ..expressions.predicates import Program, is_true, run
from ..graph.pools import record
from ..graph.timeline import FOREVER, IN_DOUBT, TRUSTED, ViewArrays, load
from ..intrinsics import lowest_bit
from ..jit import Array, helper, inlined
from ..match.batches import CONDITIONS, GROUP, HORIZON, START, Batch
from ..text import TextArrays
from ..values import TEXT
from .sketches import BLOCK, NO_TEXT, may_be_alike, sketch_of

# How a rule's stars are joined and judged. `own` and `other` are their bits among a row's
# conditions; `other` is 0 in a rule of one star. `cross`, `then`, `vote` and the two texts that are
# sketched are places in its code.
JOIN = record(
    own="i8", other="i8", subject="i8", partner="i8", slot="i8", cross="i8", then="i8", vote="i8",
    form="i8", quantifier="i8", limit_bits="i8", limit_kind="i8", sketch="i8", sketch_limit="f8",
    own_text="i8", other_text="i8", assigned="i8", assignment="i8", inclusive="?", certain="?",
    peers="?", plain_vote="?", pairs_itself="?",
)  # fmt: skip


class Join(NamedTuple):
    settings: Array  # one JOIN
    columns: Array  # [side, variable] -> where a flat row has it, or 0
    vote_reads: Array  # the (variable, slot) that a vote reads
    premises: Array  # the (variable, slot) that a certain fix needs trusted


class Work(NamedTuple):
    partners: Array  # a vertex set
    matches: Array  # for each of `partners`: an own row and another that join it to the subject
    votes: Array


class Sketches(NamedTuple):
    """Those of a batch's other rows, made a group at a time when it is first met."""

    horizons: Array  # for each group; 0 until then
    sizes: Array
    bits: Array
    prefixes: Array


@inlined
def bind(rows: Array, row: int, columns: Array, side: int, bound: Array) -> None:
    for variable in range(columns.shape[1]):
        if columns[side, variable]:
            bound[variable] = rows[row, columns[side, variable]]


@helper
def states_of(view: ViewArrays, reads: Array, bound: Array, layer: int) -> tuple[bool, bool, int]:
    """Tell whether all of `reads` are trusted, and whether any is in doubt; and the horizon."""
    trusted, doubtful, horizon = True, False, FOREVER
    for read in range(len(reads)):
        _, _, state, until = load(view, bound[reads[read, 0]], reads[read, 1], layer)
        trusted, doubtful = trusted and state == TRUSTED, doubtful or state == IN_DOUBT
        horizon = min(horizon, until)
    return trusted, doubtful, horizon


@inlined
def _sketch_group(
    view: ViewArrays, texts: TextArrays, batch: Batch, join: Join, program: Program,
    sketches: Sketches, group: int, layer: int,
) -> None:  # fmt: skip
    rule, horizon = join.settings[0], FOREVER
    for row in range(batch.groups[group, START], batch.groups[group + 1, START]):
        sketches.sizes[row] = NO_TEXT
        if batch.other[row, CONDITIONS] & rule.other:
            bind(batch.other, row, join.columns, 1, program.bound)
            kind, text, until = run(view, texts, program, rule.other_text, layer)
            horizon = min(horizon, until)
            if kind == TEXT:
                found = sketch_of(texts, rule.sketch, rule.sketch_limit, text)
                sketches.sizes[row], sketches.bits[row], sketches.prefixes[row] = found
    sketches.horizons[group] = horizon


@inlined
def _try_pair(
    view: ViewArrays, texts: TextArrays, join: Join, program: Program, work: Work, row: int,
    other: int, layer: int,
) -> int:  # fmt: skip
    """Add the bound match's partner, if it is new and the match counts. Return the horizon."""
    rule, bound, horizon = join.settings[0], program.bound, FOREVER
    partner = bound[rule.partner]
    passes = partner != bound[rule.subject] or rule.pairs_itself
    passes = passes and not sets.contains(work.partners, partner)
    if passes and rule.certain and layer:
        passes, _, horizon = states_of(view, join.premises, bound, layer)
    if passes and rule.cross >= 0:
        kind, bits, until = run(view, texts, program, rule.cross, layer)
        passes, horizon = is_true(kind, bits), min(horizon, until)
    if passes:
        found = sets.size(work.partners)
        work.matches[found, 0], work.matches[found, 1] = row, other
        sets.add(work.partners, partner)
    return horizon


@inlined
def find_partners(
    view: ViewArrays, texts: TextArrays, batch: Batch, join: Join, program: Program, work: Work,
    sketches: Sketches, place: int, layer: int,
) -> int:  # fmt: skip
    """Collect a subject's partners in `work`, and return the horizon."""
    rule, bound, horizon = join.settings[0], program.bound, batch.spans[place, HORIZON]
    sets.clear(work.partners)
    for row in range(batch.spans[place, START], batch.spans[place + 1, START]):
        if not batch.own[row, CONDITIONS] & rule.own:
            continue
        # With one star, a row is a whole match: it is joined with nothing, once.
        group, start, end, own = batch.own[row, GROUP], 0, 1, (0, 0, 0)
        if rule.other:
            start, end = batch.groups[group, START], batch.groups[group + 1, START]
            horizon = min(horizon, batch.groups[group, HORIZON])
        if rule.sketch and not sketches.horizons[group]:
            _sketch_group(view, texts, batch, join, program, sketches, group, layer)
        bind(batch.own, row, join.columns, 0, bound)
        if rule.sketch:
            kind, text, until = run(view, texts, program, rule.own_text, layer)
            horizon = min(horizon, min(until, sketches.horizons[group]))
            if kind != TEXT:
                continue
            own = sketch_of(texts, rule.sketch, rule.sketch_limit, text)
        while start < end:
            stop = min(start + BLOCK, end)
            block = ~(-2 << (stop - start - 1))
            if rule.sketch:
                sizes, others = sketches.sizes[start:stop], sketches.bits[start:stop]
                prefixes = sketches.prefixes[start:stop]
                block = may_be_alike(rule.sketch, rule.sketch_limit, own, sizes, others, prefixes)
            while block:
                offset = lowest_bit(block)
                other, block = start + offset, block ^ (1 << offset)
                if rule.other:
                    if not batch.other[other, CONDITIONS] & rule.other:
                        continue
                    bind(batch.other, other, join.columns, 1, bound)
                until = _try_pair(view, texts, join, program, work, row, other, layer)
                horizon = min(horizon, until)
                if join.columns[0, rule.partner] and sets.contains(
                    work.partners, bound[rule.partner]
                ):
                    block, stop = 0, end  # the rest could only give this partner again
            start = stop
    return horizon
