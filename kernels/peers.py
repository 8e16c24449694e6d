"""Stage 2 for an equality or tolerance between peers, with no predicate across the stars.

All subjects of a bucket then have the same partners, themselves aside. So the bucket is sorted
once, and each subject's counts, witnesses and proposal take a few binary searches: n log n for
the bucket, where `tally` takes n². The results are the same.
"""

from typing import NamedTuple

from . import sets
from .jit import Array, helper, inlined, kernel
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
    sort,
)
from .tables import BUCKET, NEXT, SIBLING, VARIABLES, WAITING, Table, holds_in
from .tally import OTHER_ROW, OWN_ROW, PARTNER, SUBJECT, TOLERANCE, is_violation
from .text import TextArrays, compare_texts
from .timeline import FIXED, FOREVER, ID_SLOT, IN_DOUBT, TRUSTED, ViewArrays, load
from .values import FLOAT, INTEGER, MISSING, bits_of, float_of

WITNESSES = 3

ROW = 2  # the third column of `entries`
SOUND, INTEGERS = 2, 3  # those of `voters`: how many votes before this one are so


class PeerWork(NamedTuple):
    partners: Array  # a vertex set
    entries: Array  # the partners that have a value, sorted
    voters: Array  # those whose votes count, and one more row
    smallest: Array  # [place, before | from it] -> the rows of the entries with the smallest ids
    waiting: Array  # for each subject: its row, and the next subject of its bucket, plus 1
    left: Array  # the places of the subjects that `tally` has to judge


@inlined
def _limit(settings: Array) -> Limit:
    rule = settings[0]
    limit = float_of(rule.limit_bits) if rule.limit_kind == FLOAT else float(rule.limit_bits)
    return limit, rule.inclusive


@helper
def _gather(
    view: ViewArrays, table: Table, settings: Array, work: PeerWork, bucket: int, layer: int
) -> tuple[int, int]:
    """Sort the bucket's partners. Return their count, -1 if they have no order, and the horizon."""
    rule, count, horizon = settings[0], 0, FOREVER
    sets.clear(work.partners)
    row = table.buckets[bucket, 1]
    while row:
        holds, horizon = holds_in(table, row, layer, horizon)
        partner = table.rows[row, VARIABLES + rule.partner]
        if holds and not sets.contains(work.partners, partner):
            kind, bits, _, until = load(view, partner, rule.slot, layer)
            horizon = min(horizon, until)
            if kind != MISSING:
                group, key = place_of(rule.form == TOLERANCE, kind, bits)
                if group < 0:
                    return -1, horizon
                sets.add(work.partners, partner)
                entries = work.entries
                entries[count, CLASS], entries[count, KEY], entries[count, ROW] = group, key, row
                count += 1
        row = table.rows[row, NEXT]
    sort(work.entries, count)
    return count, horizon


@helper
def _gather_votes(
    view: ViewArrays, table: Table, settings: Array, work: PeerWork, count: int, layer: int
) -> tuple[int, bool]:
    """Return how many votes count, and whether they are trusted ones."""
    rule, voters, votes, only_trusted = settings[0], work.voters, 0, False
    for entry in range(count):
        if rule.form == TOLERANCE and work.entries[entry, CLASS]:
            break
        partner = table.rows[work.entries[entry, ROW], VARIABLES + rule.partner]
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
    settings: Array, voters: Array, votes: int, own_group: int, own: int, extra: bool, out: Array,
    place: int,
) -> None:  # fmt: skip
    """Propose for one subject. With `extra`, its own value is a vote that `voters` lacks.

    A value with more than half of the votes is their median too, so both forms start there.
    """
    total, result = votes + extra, out[place]
    middle = (total - 1) // 2
    if extra:
        before = count_before(voters, votes, own_group, own, True)
        if middle == before:
            return
        middle -= middle > before
    if not total or (voters[middle, CLASS] == own_group and voters[middle, KEY] == own):
        return
    group, key = voters[middle, CLASS], voters[middle, KEY]
    start, end = equal_range(voters, votes, group, key)
    result.sound = voters[end, SOUND] > voters[start, SOUND]
    as_integer = voters[end, INTEGERS] > voters[start, INTEGERS]
    if settings[0].form != TOLERANCE:
        result.proposed, result.kind, result.bits = 2 * (end - start) > total, group, key
        if group == INTEGER and not as_integer:
            result.kind, result.bits = FLOAT, bits_of(float(key))
        return
    limit = _limit(settings)
    start, end = near_range(voters, votes, key, limit)
    passes, own_passes = end - start + (extra and is_near(key, own, limit)), 0
    if own_group == 0:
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
    name = cells[rows[row, column], ID_SLOT].bits
    while place and (
        not best[place - 1]
        or compare_texts(texts, name, cells[rows[best[place - 1], column], ID_SLOT].bits) < 0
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
def _agreeing(settings: Array, entries: Array, count: int, group: int, key: int) -> tuple[int, int]:
    if settings[0].form != TOLERANCE:
        return equal_range(entries, count, group, key)
    return (0, 0) if group else near_range(entries, count, key, _limit(settings))


@inlined
def _queue(
    view: ViewArrays, table: Table, settings: Array, work: PeerWork, subjects: Array, layer: int,
    out: Array,
) -> int:  # fmt: skip
    """Chain the subjects to their buckets. Return how many are in several, and so in `left`."""
    left = 0
    for place in range(len(subjects)):
        result, own_row, rows = out[place], 0, 0
        result.violated = result.proposed = result.sound = result.shaky = result.upheld = False
        _, _, state, horizon = load(view, subjects[place], settings[0].slot, layer)
        row = table.first[subjects[place], 0] if state < FIXED else 0
        while row:
            holds, horizon = holds_in(table, row, layer, horizon)
            own_row, rows = row if holds else own_row, rows + holds
            row = table.rows[row, SIBLING]
        result.agree, result.disagree, result.horizon = 0, 0, horizon
        work.waiting[place, 0] = own_row if rows == 1 else 0
        if rows == 1:
            bucket = table.rows[own_row, BUCKET]
            work.waiting[place, 1] = table.buckets[bucket, WAITING]
            table.buckets[bucket, WAITING] = place + 1
        elif rows:
            work.left[left] = place
            left += 1
    return left


@kernel
def tally_peers(
    view: ViewArrays, texts: TextArrays, table: Table, settings: Array, work: PeerWork,
    subjects: Array, layer: int, pairs: Array, out: Array,
) -> tuple[int, int]:  # fmt: skip
    """Judge the subjects, and list their witnesses unless `pairs` is empty.

    Returns how many subjects it has put in `work.left` instead, and how many pairs it listed.
    """
    rule, listed = settings[0], 0
    by_number, column = rule.form == TOLERANCE, VARIABLES + rule.partner
    left = _queue(view, table, settings, work, subjects, layer, out)
    for first in range(len(subjects)):
        bucket = table.rows[work.waiting[first, 0], BUCKET]
        following = table.buckets[bucket, WAITING]
        if not following:
            continue
        table.buckets[bucket, WAITING] = 0
        count, horizon = _gather(view, table, settings, work, bucket, layer)
        votes, only_trusted = -1, False
        if len(pairs):
            _rank_ids(view.cells, texts, table.rows, column, work, count)
        while following:
            place, following = following - 1, work.waiting[following - 1, 1]
            subject, result = subjects[place], out[place]
            kind, bits, _, _ = load(view, subject, rule.slot, layer)
            group, key = place_of(by_number, kind, bits)
            if count < 0 or group < 0:
                work.left[left] = place
                left += 1
                continue
            result.horizon = min(result.horizon, horizon)
            if by_number and kind == MISSING:
                continue
            start, end = _agreeing(settings, work.entries, count, group, key)
            # A subject among the partners agrees with itself, unless nothing agrees with it.
            is_partner = sets.contains(work.partners, subject)
            result.agree = end - start - (is_partner and end > start)
            result.disagree = count - is_partner - result.agree
            result.violated = is_violation(rule.quantifier, result.agree, result.disagree)
            if len(pairs):
                own_row = work.waiting[place, 0]
                listed = _list_witnesses(
                    view.cells, texts, table.rows, column, work, subject, own_row, start, end,
                    pairs, listed,
                )  # fmt: skip
            if layer and result.violated:
                if votes < 0:
                    votes, only_trusted = _gather_votes(view, table, settings, work, count, layer)
                has_vote = group == 0 if by_number else kind != MISSING
                extra = has_vote and not is_partner and not only_trusted
                _elect(settings, work.voters, votes, group, key, extra, out, place)
    return left, listed
