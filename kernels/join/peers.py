"""Stage 2 for an equality or tolerance between peers, with no predicate across the stars.

All subjects of a bucket then have the same partners, themselves aside. So the bucket is sorted
once, and each subject's counts, witnesses and proposal take a few binary searches: n log n for
the bucket, where `tally` takes n². The results are the same.
"""

from typing import NamedTuple

from .. import sets
from ..graph.timeline import FIXED, ID_SLOT, IN_DOUBT, TRUSTED, ViewArrays, load
from ..intrinsics import AHEAD, prefetch
from ..jit import Array, helper, inlined, kernel
from ..match.batches import CONDITIONS, GROUP, HORIZON, START, Batch
from ..text import TextArrays, compare_texts
from ..values import FLOAT, INTEGER, MISSING, as_float, bits_of
from .partners import Join
from .sorted_values import (
    CLASS,
    KEY,
    Limit,
    count_before,
    equal_range,
    is_near,
    near_range,
    number_of,
    place_of,
    precedes,
    sort,
)
from .tally import OTHER_ROW, OWN_ROW, PARTNER, SUBJECT, TOLERANCE, Listing, is_listed, is_violation

WITNESSES = 3

ROW = 2  # the third column of `entries`
SOUND, INTEGERS = 2, 3  # those of `voters`: how many votes before this one are so


class PeerWork(NamedTuple):
    partners: Array  # a vertex set
    entries: Array  # the partners that have a value, sorted
    voters: Array  # those whose votes count, and one more row
    smallest: Array  # [place, before | from it] -> the rows of the entries with the smallest ids
    waiting: Array  # for each place: its row, and the next place of its group, plus 1
    left: Array  # the places of the subjects that `tally` has to judge


@inlined
def _limit(settings: Array) -> Limit:
    rule = settings[0]
    return as_float(rule.limit_kind, rule.limit_bits), rule.inclusive


@inlined
def _gather(
    view: ViewArrays, batch: Batch, join: Join, work: PeerWork, group: int, layer: int
) -> tuple[int, int, int, int]:
    """List a group's partners. Return their count, -1 if they have no order; the horizon; and
    which entries are the least and the greatest."""
    rule, entries, horizon = join.settings[0], work.entries, batch.groups[group, HORIZON]
    count = least = greatest = 0
    sets.clear(work.partners)
    for row in range(batch.groups[group, START], batch.groups[group + 1, START]):
        partner = batch.other[row, join.columns[1, rule.partner]]
        if batch.other[row, CONDITIONS] & rule.other and not sets.contains(work.partners, partner):
            kind, bits, _, until = load(view, partner, rule.slot, layer)
            horizon = min(horizon, until)
            if kind != MISSING:
                sort_class, key = place_of(rule.form == TOLERANCE, kind, bits)
                if sort_class < 0:
                    return -1, horizon, 0, 0
                sets.add(work.partners, partner)
                entries[count, CLASS], entries[count, KEY] = sort_class, key
                entries[count, ROW] = row
                least = count if precedes(entries, count, least) else least
                greatest = count if precedes(entries, greatest, count) else greatest
                count += 1
    return count, horizon, least, greatest


@helper
def _gather_votes(
    view: ViewArrays, rows: Array, column: int, settings: Array, work: PeerWork, count: int,
    layer: int,
) -> tuple[int, bool]:  # fmt: skip
    """Return how many votes count, and whether they are trusted ones."""
    rule, voters, votes, only_trusted = settings[0], work.voters, 0, False
    for entry in range(count):
        if rule.form == TOLERANCE and work.entries[entry, CLASS]:
            break
        partner = rows[work.entries[entry, ROW], column]
        kind, _, state, _ = load(view, partner, rule.slot, layer)
        if state == TRUSTED and not only_trusted:
            votes, only_trusted = 0, True
        if state == TRUSTED or not only_trusted:
            voters[votes, CLASS] = work.entries[entry, CLASS]
            voters[votes, KEY] = work.entries[entry, KEY]
            voters[votes + 1, SOUND] = voters[votes, SOUND] + (state != IN_DOUBT)
            voters[votes + 1, INTEGERS] = voters[votes, INTEGERS] + (kind == INTEGER)
            votes += 1
    return votes, only_trusted


@helper
def _elect(
    settings: Array, voters: Array, votes: int, own_class: int, own: int, extra: bool, out: Array,
    place: int,
) -> None:  # fmt: skip
    """Propose for one subject. With `extra`, its own value is a vote that `voters` lacks.

    A value with more than half of the votes is their median too, so both forms start there.
    """
    total, result = votes + extra, out[place]
    middle = (total - 1) // 2
    if extra:
        before = count_before(voters, votes, own_class, own, True)
        if middle == before:
            return
        middle -= middle > before
    if not total or (voters[middle, CLASS] == own_class and voters[middle, KEY] == own):
        return
    sort_class, key = voters[middle, CLASS], voters[middle, KEY]
    start, end = equal_range(voters, votes, sort_class, key)
    result.sound = voters[end, SOUND] > voters[start, SOUND]
    as_integer = voters[end, INTEGERS] > voters[start, INTEGERS]
    if settings[0].form != TOLERANCE:
        result.proposed, result.kind, result.bits = 2 * (end - start) > total, sort_class, key
        if sort_class == INTEGER and not as_integer:
            result.kind, result.bits = FLOAT, bits_of(float(key))
        return
    limit = _limit(settings)
    start, end = near_range(voters, votes, key, limit)
    passes, own_passes = end - start + (extra and is_near(key, own, limit)), 0
    if own_class == 0:
        start, end = near_range(voters, votes, own, limit)
        own_passes = end - start + (extra and is_near(own, own, limit))
    result.proposed = 2 * passes > total and 2 * own_passes < total
    result.kind = INTEGER if as_integer else FLOAT
    result.bits = int(number_of(key)) if as_integer else bits_of(number_of(key))


@helper
def _offer(
    cells: Array, texts: TextArrays, rows: Array, column: int, best: Array, row: int
) -> None:
    """Put `row` in `best`, which is in order of the partners' ids, if it belongs there."""
    place = len(best)
    name = cells[ID_SLOT, rows[row, column]].bits
    while place and (
        not best[place - 1]
        or compare_texts(texts, name, cells[ID_SLOT, rows[best[place - 1], column]].bits) < 0
    ):
        if place < len(best):
            best[place] = best[place - 1]
        place -= 1
        best[place] = row


@helper
def _rank_ids(
    cells: Array, texts: TextArrays, rows: Array, column: int, work: PeerWork, count: int
) -> None:
    for side in range(2):
        for done in range(count + 1):
            place = count - done if side else done
            previous = place + 1 if side else place - 1
            for rank in range(WITNESSES + 1):
                work.smallest[place, side, rank] = (
                    work.smallest[previous, side, rank] if done else 0
                )
            if done:
                row = work.entries[min(place, previous), ROW]
                _offer(cells, texts, rows, column, work.smallest[place, side], row)


@inlined
def _list_witnesses(
    cells: Array, texts: TextArrays, rows: Array, column: int, work: PeerWork, subject: int,
    own_row: int, start: int, end: int, pairs: Array, listed: int,
) -> int:  # fmt: skip
    """List the smallest partners outside `start` to `end`. One of those kept may be the subject."""
    best, most = work.smallest[len(work.smallest) - 1, 0], listed + WITNESSES
    for rank in range(WITNESSES + 1):
        best[rank] = work.smallest[start, 0, rank]
    for row in work.smallest[end, 1]:
        if row:
            _offer(cells, texts, rows, column, best, row)
    for row in best:
        if row and rows[row, column] != subject and listed < most:
            pairs[listed, SUBJECT], pairs[listed, PARTNER] = subject, rows[row, column]
            pairs[listed, OWN_ROW], pairs[listed, OTHER_ROW] = own_row, row
            listed += 1
    return listed


@helper
def _agreeing(
    settings: Array, entries: Array, count: int, sort_class: int, key: int
) -> tuple[int, int]:
    if settings[0].form != TOLERANCE:
        return equal_range(entries, count, sort_class, key)
    return (0, 0) if sort_class else near_range(entries, count, key, _limit(settings))


@inlined
def _agrees(settings: Array, entries: Array, entry: int, sort_class: int, key: int) -> bool:
    if entries[entry, CLASS] != sort_class:
        return False
    if settings[0].form != TOLERANCE:
        return entries[entry, KEY] == key
    return sort_class == 0 and is_near(key, entries[entry, KEY], _limit(settings))


@inlined
def _queue(
    view: ViewArrays, batch: Batch, settings: Array, work: PeerWork, queues: Array, layer: int,
    out: Array,
) -> int:  # fmt: skip
    """Chain the subjects to their groups. Return how many are in several, and so in `left`."""
    left = 0
    for place in range(len(batch.subjects)):
        if place + 2 * AHEAD < len(batch.subjects):
            prefetch(view.cells[settings[0].slot], batch.subjects[place + 2 * AHEAD])
        result, own_row, rows = out[place], 0, 0
        result.violated = result.proposed = result.sound = result.shaky = result.upheld = False
        _, _, state, horizon = load(view, batch.subjects[place], settings[0].slot, layer)
        if state < FIXED or settings[0].assigned:
            horizon = min(horizon, batch.spans[place, HORIZON])
            for row in range(batch.spans[place, START], batch.spans[place + 1, START]):
                if batch.own[row, CONDITIONS] & settings[0].own:
                    own_row, rows = row, rows + 1
        result.agree, result.disagree, result.horizon = 0, 0, horizon
        if rows == 1:
            group = batch.own[own_row, GROUP]
            work.waiting[place, 0], work.waiting[place, 1] = own_row, queues[group]
            queues[group] = place + 1
        elif rows:
            work.left[left] = place
            left += 1
    return left


@kernel
def tally_peers(
    view: ViewArrays, texts: TextArrays, batch: Batch, join: Join, work: PeerWork, queues: Array,
    layer: int, listing: Listing, out: Array,
) -> tuple[int, int]:  # fmt: skip
    """Judge a batch. `queues` is a zero for each group. The listing can only be of witnesses.

    Returns how many subjects it has put in `work.left` instead, and how many pairs it listed.
    """
    settings, rule, entries, listed = join.settings, join.settings[0], work.entries, 0
    by_number, column = rule.form == TOLERANCE, join.columns[1, rule.partner]
    left = _queue(view, batch, settings, work, queues, layer, out)
    for group in range(len(queues)):
        following = queues[group]
        if not following:
            continue
        count, horizon, least, greatest = _gather(view, batch, join, work, group, layer)
        votes, only_trusted, is_sorted, is_ranked = -1, False, False, False
        while following:
            place, following = following - 1, work.waiting[following - 1, 1]
            subject, result = batch.subjects[place], out[place]
            kind, bits, _, _ = load(view, subject, rule.slot, layer)
            sort_class, key = place_of(by_number, kind, bits)
            if count < 0 or sort_class < 0:
                work.left[left] = place
                left += 1
                continue
            result.horizon = min(result.horizon, horizon)
            if not count or (by_number and kind == MISSING):
                continue
            # Most subjects agree with both extremes, and so with all: that needs no order.
            start, end = 0, count
            if not (
                _agrees(settings, entries, least, sort_class, key)
                and _agrees(settings, entries, greatest, sort_class, key)
            ):
                if not is_sorted:
                    sort(entries, count)
                    least, greatest, is_sorted = 0, count - 1, True
                start, end = _agreeing(settings, entries, count, sort_class, key)
            # A subject among the partners agrees with itself, unless nothing agrees with it.
            is_partner = sets.contains(work.partners, subject)
            result.agree = end - start - (is_partner and end > start)
            result.disagree = count - is_partner - result.agree
            result.violated = is_violation(rule.quantifier, result.agree, result.disagree)
            if result.violated and is_listed(listing, subject, True):
                if not is_ranked:
                    _rank_ids(view.cells, texts, batch.other, column, work, count)
                    is_ranked = True
                listed = _list_witnesses(
                    view.cells, texts, batch.other, column, work, subject, work.waiting[place, 0],
                    start, end, listing.pairs, listed,
                )  # fmt: skip
            if layer and result.violated:
                if votes < 0:
                    votes, only_trusted = _gather_votes(
                        view, batch.other, column, settings, work, count, layer
                    )
                has_vote = sort_class == 0 if by_number else kind != MISSING
                extra = has_vote and not is_partner and not only_trusted
                _elect(settings, work.voters, votes, sort_class, key, extra, out, place)
    return left, listed
