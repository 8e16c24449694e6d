"""Stage 2, first half: join a subject's rows with their buckets, and find its distinct partners."""

from typing import NamedTuple

from .. import sets
from ..expressions.predicates import Program, is_true, run
from ..graph.pools import record
from ..graph.timeline import FOREVER, IN_DOUBT, TRUSTED, ViewArrays, load
from ..jit import Array, helper, inlined
from ..match.batches import CONDITIONS, GROUP, HORIZON, NEW, START, Batch
from ..text import TextArrays

# How a rule's stars are joined and judged. `own` and `other` are their bits among a row's
# conditions; `other` is 0 in a rule of one star. `cross`, `then`, `vote` and the operands that are
# sketched are places in its code. With `only_new`, a match counts only if one of its rows is new.
JOIN = record(
    own="i8", other="i8", subject="i8", partner="i8", slot="i8", cross="i8", then="i8", vote="i8",
    form="i8", quantifier="i8", limit_bits="i8", limit_kind="i8", sketch="i8", sketch_limit="f8",
    own_text="i8", other_text="i8", assigned="i8", assignment="i8", inclusive="?", certain="?",
    peers="?", plain_vote="?", pairs_itself="?", only_new="?",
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


class Candidates(NamedTuple):
    """For each own row, the other rows that a filter has not ruled out. With no `spans`, all."""

    spans: Array
    rows: Array


# Columns of `spans`: its part of `rows`, which starts at WHOLE_GROUP if none is ruled out; how many
# more partners agree and disagree, which have only been counted; and the horizon of all that.
BEGIN, STOP, AGREE, DISAGREE, UNTIL = range(5)
WHOLE_GROUP = -1


@inlined
def choose(candidates: Candidates, row: int, begin: int, stop: int, horizon: int) -> None:
    span = candidates.spans[row]
    span[BEGIN], span[STOP], span[AGREE], span[DISAGREE], span[UNTIL] = begin, stop, 0, 0, horizon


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
    candidates: Candidates, place: int, layer: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Collect a subject's partners in `work`. Return the horizon, and how many more partners agree
    and disagree."""
    rule, bound, horizon = join.settings[0], program.bound, batch.spans[place, HORIZON]
    agree = disagree = 0
    column = 0 if join.columns[0, rule.partner] else join.columns[1, rule.partner]
    sets.clear(work.partners)
    for row in range(batch.spans[place, START], batch.spans[place + 1, START]):
        if not batch.own[row, CONDITIONS] & rule.own:
            continue
        # With one star, a row is a whole match: it is joined with nothing, once.
        group, start, end, is_filtered = batch.own[row, GROUP], 0, 1, False
        if rule.other:
            start, end = batch.groups[group, START], batch.groups[group + 1, START]
            horizon = min(horizon, batch.groups[group, HORIZON])
        if len(candidates.spans) and candidates.spans[row, BEGIN] != WHOLE_GROUP:
            span = candidates.spans[row]
            start, end, is_filtered = span[BEGIN], span[STOP], True
            agree, disagree = agree + span[AGREE], disagree + span[DISAGREE]
            horizon = min(horizon, span[UNTIL])
        bind(batch.own, row, join.columns, 0, bound)
        needs_new = rule.only_new and not batch.own[row, CONDITIONS] & NEW
        for position in range(start, end):
            other = candidates.rows[position] if is_filtered else position
            if needs_new and not (rule.other and batch.other[other, CONDITIONS] & NEW):
                break
            if rule.other:
                if column and sets.contains(work.partners, batch.other[other, column]):
                    continue
                if not batch.other[other, CONDITIONS] & rule.other:
                    continue
                bind(batch.other, other, join.columns, 1, bound)
            horizon = min(horizon, _try_pair(view, texts, join, program, work, row, other, layer))
            if not column and sets.contains(work.partners, bound[rule.partner]):
                break  # the rest could only give this partner again
    return horizon, agree, disagree
