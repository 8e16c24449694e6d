"""Stage 2, second half: count a subject's agreeing and disagreeing partners, and their votes.

This is a counting semi-join. Pairs are only listed on request, into a bounded buffer.
"""

from typing import NamedTuple

from .. import sets
from ..expressions.predicates import Program, is_true, run
from ..graph.pools import record
from ..graph.timeline import FIXED, FOREVER, ID_SLOT, ViewArrays, load
from ..jit import Array, helper, inlined, kernel
from ..match.batches import Batch
from ..text import TextArrays, compare_texts
from ..values import BOOLEAN, MISSING, equal, has_value, is_number
from .partners import Candidates, Join, Work, find_partners, states_of
from .votes import BITS, DOUBTFUL, KIND, count_near, leader, lower_median, support

EVERY, MOSTLY, SOME = range(3)
OTHER, MERGE, EQUALITY, TOLERANCE = range(4)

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


class Listing(NamedTuple):
    """Which disagreeing pairs are wanted."""

    pairs: Array
    keep: int  # the most for one subject
    is_open: Array  # by vertex; unless it is empty, only of violations that are not open yet


@inlined
def is_violation(quantifier: int, agree: int, disagree: int) -> bool:
    if quantifier == MOSTLY:
        return disagree > agree
    return disagree > 0 and (quantifier == EVERY or agree == 0)


@inlined
def is_listed(listing: Listing, subject: int, violated: bool) -> bool:
    return listing.keep > 0 and (
        len(listing.is_open) == 0 or (violated and not listing.is_open[subject])
    )


@helper
def _list_pair(
    view: ViewArrays, texts: TextArrays, work: Work, pairs: Array, first: int, count: int,
    keep: int, found: int,
) -> int:  # fmt: skip
    """List the `found`th partner, and return the new count for its subject.

    Of more than `keep`, those with the smallest ids stay, whatever order they arrived in.
    """
    partner, place = sets.member(work.partners, found), first + count
    if count == keep:
        place, largest = -1, view.cells[ID_SLOT, partner].bits
        for listed in range(first, first + count):
            name = view.cells[ID_SLOT, pairs[listed, PARTNER]].bits
            if compare_texts(texts, name, largest) > 0:
                place, largest = listed, name
    if place >= 0:
        pair = pairs[place]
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
        trusted, doubtful, _ = states_of(view, join.vote_reads, program.bound, layer)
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
    view: ViewArrays, texts: TextArrays, batch: Batch, join: Join, program: Program, work: Work,
    candidates: Candidates, places: Array, layer: int, listing: Listing, out: Array,
) -> tuple[int, int]:  # fmt: skip
    """Judge the subjects at some places of a batch. Layer 0 only counts; later layers vote too.

    Returns how many are done, fewer than all if the listing filled up, and how many pairs it has.
    """
    rule, pairs, listed = join.settings[0], listing.pairs, 0
    for done in range(len(places)):
        place = places[done]
        subject, result = batch.subjects[place], out[place]
        result.violated = result.proposed = result.sound = result.shaky = result.upheld = False
        # A rule that fixes nothing has no cell of its own, and that of vertex 0 is at hand.
        own_kind, own, state, horizon = load(view, subject * (rule.form != OTHER), rule.slot, layer)
        if state >= FIXED and rule.form != MERGE and not rule.assigned:
            result.agree, result.disagree, result.horizon = 0, 0, FOREVER
            continue
        until, agree, disagree = find_partners(
            view, texts, batch, join, program, work, candidates, place, layer
        )
        horizon, keep = (
            min(horizon, until),
            listing.keep if is_listed(listing, subject, True) else 0,
        )
        if listed + min(keep, sets.size(work.partners)) > len(pairs):
            return done, listed

        kept = 0
        for found in range(sets.size(work.partners)):
            program.bound[rule.partner] = sets.member(work.partners, found)
            kind, bits, until = run(view, texts, program, rule.then, layer)
            horizon = min(horizon, until)
            disagrees = kind == BOOLEAN and not bits
            if rule.form == EQUALITY and own_kind == MISSING:
                disagrees = has_value(run(view, texts, program, rule.vote, layer)[0])
            agree, disagree = agree + is_true(kind, bits), disagree + disagrees
            if disagrees and keep:
                kept = _list_pair(view, texts, work, pairs, listed, kept, keep, found)
        result.agree, result.disagree, result.horizon = agree, disagree, horizon
        result.violated = is_violation(rule.quantifier, agree, disagree)
        if is_listed(listing, subject, result.violated):
            for pair in range(listed, listed + kept):
                pairs[pair, SUBJECT] = subject
            listed += kept

        copies = rule.form == EQUALITY and not rule.peers  # these vote without a violation too
        if layer and (copies or (result.violated and rule.form >= EQUALITY)):
            count, only_trusted = _collect_votes(view, texts, join, program, work, layer)
            has_vote = is_number(own_kind) if rule.form == TOLERANCE else has_value(own_kind)
            if rule.peers and has_vote and not only_trusted:
                vote = work.votes[count]
                vote[KIND], vote[BITS], vote[DOUBTFUL] = own_kind, own, 0
                count += 1
            if count:
                _elect(join.settings, work.votes, count, own_kind, own, out, place)
    return len(places), listed
