"""Stage 2: join a subject's rows with their buckets, and count its distinct partners.

This is a counting semi-join. Pairs are only listed on request, into a bounded buffer.
"""

from typing import NamedTuple

from . import sets
from .graph import record
from .jit import Array, helper, inlined, kernel
from .predicates import Program, is_true, run
from .sketches import may_be_alike, read_sketch
from .tables import BUCKET, NEXT, SIBLING, VARIABLES, Table, holds_in
from .text import TextArrays, compare_texts
from .timeline import FIXED, FOREVER, ID_SLOT, IN_DOUBT, TRUSTED, ViewArrays, load
from .values import BOOLEAN, MISSING, equal, has_value, is_number
from .votes import BITS, DOUBTFUL, KIND, count_near, leader, lower_median, support

EVERY, MOSTLY, SOME = range(3)
OTHER, MERGE, EQUALITY, TOLERANCE = range(4)

# How a rule's stars are joined and judged. `cross`, `then` and `vote` are places in its program.
JOIN = record(
    limit_bits="i8", limit_kind="i8", inclusive="?", subject="i8", partner="i8", slot="i8",
    cross="i8", then="i8", vote="i8", form="i8", quantifier="i8", certain="?", peers="?",
    plain_vote="?", sketch="i8", sketch_limit="f8",
)  # fmt: skip

# The result for one subject in one layer, which holds up to `horizon`.
#   proposed   the rule proposes, or deduces, `kind` and `bits`
#   sound      ... and a vote for it is free of doubt (if deduced: nothing else was)
#   shaky      this is a copy rule, and the present value has votes, all of them doubtful
#   upheld     this is a copy rule, and the present value has a majority, not all of it doubtful
TALLY = record(
    bits="i8", agree="i4", disagree="i4", horizon="i4", kind="u1", violated="?", proposed="?",
    sound="?", shaky="?", upheld="?",
)  # fmt: skip

# Columns of listed pairs: the vertices, and the two rows of one match that joins them.
SUBJECT, PARTNER, OWN_ROW, OTHER_ROW = range(4)


class Join(NamedTuple):
    settings: Array  # one JOIN
    vote_reads: Array  # the (variable, slot) that a vote reads
    premises: Array  # the (variable, slot) that a certain fix needs trusted


class Work(NamedTuple):
    partners: Array  # a vertex set
    matches: Array  # for each of `partners`: OWN_ROW and OTHER_ROW
    votes: Array
    pairs: Array


@inlined
def is_violation(quantifier: int, agree: int, disagree: int) -> bool:
    if quantifier == MOSTLY:
        return disagree > agree
    return disagree > 0 and (quantifier == EVERY or agree == 0)


@inlined
def _bind(table: Table, row: int, bound: Array) -> None:
    for variable in range(len(bound)):
        if table.rows[row, VARIABLES + variable]:
            bound[variable] = table.rows[row, VARIABLES + variable]


@helper
def _states(view: ViewArrays, reads: Array, bound: Array, layer: int) -> tuple[bool, bool, int]:
    """Tell whether all of `reads` are trusted, and whether any is in doubt; and the horizon."""
    trusted, doubtful, horizon = True, False, FOREVER
    for read in range(len(reads)):
        _, _, state, until = load(view, bound[reads[read, 0]], reads[read, 1], layer)
        trusted, doubtful = trusted and state == TRUSTED, doubtful or state == IN_DOUBT
        horizon = min(horizon, until)
    return trusted, doubtful, horizon


@inlined
def _find_partners(
    view: ViewArrays, texts: TextArrays, table: Table, join: Join, program: Program, work: Work,
    subject: int, layer: int,
) -> int:  # fmt: skip
    """Collect the subject's partners in `work`, and return the horizon."""
    rule, rows, bound, horizon = join.settings[0], table.rows, program.bound, FOREVER
    sets.clear(work.partners)
    row = table.first[subject, 0]
    while row:
        holds, horizon = holds_in(table, row, layer, horizon)
        # With one star, a row is a whole match: it is joined with itself, once.
        other = table.buckets[rows[row, BUCKET], 1] if rows[row, BUCKET] else row
        if holds:
            _bind(table, row, bound)
        own = read_sketch(rows, row)
        while holds and other:
            passes, horizon = holds_in(table, other, layer, horizon)
            if rule.sketch and not may_be_alike(
                rule.sketch, rule.sketch_limit, own, read_sketch(rows, other)
            ):
                other = rows[other, NEXT]
                continue
            _bind(table, other, bound)
            partner = bound[rule.partner]
            passes = passes and (partner != subject or rule.partner == rule.subject)
            passes = passes and not sets.contains(work.partners, partner)
            if passes and rule.certain and layer:
                passes, _, until = _states(view, join.premises, bound, layer)
                horizon = min(horizon, until)
            if passes and rule.cross >= 0:
                kind, bits, until = run(view, texts, program, rule.cross, layer)
                passes, horizon = is_true(kind, bits), min(horizon, until)
            if passes:
                found = work.matches[sets.size(work.partners)]
                found[0], found[1] = row, other
                sets.add(work.partners, partner)
            if other == row or (
                rows[row, VARIABLES + rule.partner] and sets.contains(work.partners, partner)
            ):
                break  # the rest of the bucket could only give this partner again
            other = rows[other, NEXT]
        row = rows[row, SIBLING]
    return horizon


@helper
def _list_pair(
    view: ViewArrays, texts: TextArrays, work: Work, first: int, count: int, keep: int, found: int
) -> int:
    """List the `found`th partner, and return the new count for its subject.

    Of more than `keep`, those with the smallest ids stay, whatever order they arrived in.
    """
    partner, place = sets.member(work.partners, found), first + count
    if count == keep:
        place, largest = -1, view.cells[partner, ID_SLOT].bits
        for listed in range(first, first + count):
            name = view.cells[work.pairs[listed, PARTNER], ID_SLOT].bits
            if compare_texts(texts, name, largest) > 0:
                place, largest = listed, name
    if place >= 0:
        pair = work.pairs[place]
        pair[PARTNER], pair[OWN_ROW] = partner, work.matches[found, 0]
        pair[OTHER_ROW] = work.matches[found, 1]
    return min(count + 1, keep)


@inlined
def _collect_votes(
    view: ViewArrays, texts: TextArrays, join: Join, program: Program, work: Work, layer: int
) -> tuple[int, bool]:
    """Return how many votes count, and whether they are trusted ones.

    `then` has read all that a vote reads, so votes add nothing to the horizon.
    """
    rule, count, only_trusted = join.settings[0], 0, False
    for found in range(sets.size(work.partners)):
        program.bound[rule.partner] = sets.member(work.partners, found)
        kind, bits, _ = run(view, texts, program, rule.vote, layer)
        if not (is_number(kind) if rule.form == TOLERANCE else has_value(kind)):
            continue
        trusted, doubtful, _ = _states(view, join.vote_reads, program.bound, layer)
        trusted = trusted and rule.plain_vote
        if trusted and not only_trusted:
            count, only_trusted = 0, True
        if trusted or not only_trusted:
            vote = work.votes[count]
            vote[KIND], vote[BITS], vote[DOUBTFUL] = kind, bits, doubtful
            count += 1
    return count, only_trusted


@helper
def _elect(
    settings: Array, votes: Array, count: int, kind: int, bits: int, out: Array, position: int
) -> None:
    """Say in `out[position]` what the votes make of the present value, `kind` and `bits`."""
    rule, result = settings[0], out[position]
    if rule.form == EQUALITY and not rule.peers and not rule.certain:
        backers, sound, _, _ = support(votes, count, kind, bits)
        result.shaky, result.upheld = backers > 0 and not sound, 2 * backers > count and sound
    if not (result.violated or rule.certain):
        return
    best = lower_median(votes, count) if rule.form == TOLERANCE else leader(votes, count)
    backers, sound, new_kind, new = support(votes, count, votes[best, KIND], votes[best, BITS])
    result.kind, result.bits, result.sound = new_kind, new, sound
    if rule.certain:
        result.proposed, result.sound = True, backers == count
    elif rule.form == TOLERANCE:
        limit = (rule.limit_kind, rule.limit_bits, rule.inclusive)
        result.proposed = (
            2 * count_near(votes, count, new_kind, new, limit) > count
            and 2 * count_near(votes, count, kind, bits, limit) < count
            and not equal(kind, bits, new_kind, new)
        )
    else:
        result.proposed = 2 * backers > count and not equal(kind, bits, new_kind, new)


@kernel
def tally(
    view: ViewArrays, texts: TextArrays, table: Table, join: Join, program: Program, work: Work,
    subjects: Array, layer: int, keep: int, out: Array,
) -> tuple[int, int]:  # fmt: skip
    """Judge each subject in one layer, and list up to `keep` disagreeing partners of each.

    Layer 0 only counts; later layers vote too. Returns how many subjects are done, fewer than all
    if `work.pairs` filled up, and how many pairs are listed.
    """
    rule, listed = join.settings[0], 0
    for position in range(len(subjects)):
        subject, result = subjects[position], out[position]
        result.violated = result.proposed = result.sound = result.shaky = result.upheld = False
        own_kind, own, state, horizon = load(view, subject, rule.slot, layer)
        if state >= FIXED and rule.form != MERGE:
            result.agree, result.disagree, result.horizon = 0, 0, FOREVER
            continue
        horizon = min(
            horizon, _find_partners(view, texts, table, join, program, work, subject, layer)
        )
        if listed + min(keep, sets.size(work.partners)) > len(work.pairs):
            return position, listed

        agree = disagree = kept = 0
        for found in range(sets.size(work.partners)):
            program.bound[rule.partner] = sets.member(work.partners, found)
            kind, bits, until = run(view, texts, program, rule.then, layer)
            horizon = min(horizon, until)
            disagrees = kind == BOOLEAN and not bits
            if rule.form == EQUALITY and own_kind == MISSING:
                disagrees = has_value(run(view, texts, program, rule.vote, layer)[0])
            agree, disagree = agree + is_true(kind, bits), disagree + disagrees
            if disagrees and keep:
                kept = _list_pair(view, texts, work, listed, kept, keep, found)
        for pair in range(listed, listed + kept):
            work.pairs[pair, SUBJECT] = subject
        listed += kept
        result.agree, result.disagree, result.horizon = agree, disagree, horizon
        result.violated = is_violation(rule.quantifier, agree, disagree)

        copies = rule.form == EQUALITY and not rule.peers  # these vote without a violation too
        if layer and (copies or (result.violated and rule.form >= EQUALITY)):
            count, only_trusted = _collect_votes(view, texts, join, program, work, layer)
            has_vote = is_number(own_kind) if rule.form == TOLERANCE else has_value(own_kind)
            if rule.peers and has_vote and not only_trusted:
                vote = work.votes[count]
                vote[KIND], vote[BITS], vote[DOUBTFUL] = own_kind, own, 0
                count += 1
            if count:
                _elect(join.settings, work.votes, count, own_kind, own, out, position)
    return len(subjects), listed
