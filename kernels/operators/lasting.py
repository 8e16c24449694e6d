"""`for`: since when each subject has broken a rule, and whether that is long enough.

That second is kept as the time of the only reading of a series. It is written only when a second
ends, since what happens within one depends on which messages are evaluated together.
"""

from .. import sets
from ..jit import Array, kernel
from ..values import INTEGER
from .deadlines import NO_DEADLINE, Deadlines, set_deadline, take_due
from .series import SECOND, Series, is_empty, make_room, put, reading_at, remove


@kernel
def end_second(since: Series, flipped: Array, is_broken: Array, second: int) -> bool:
    """Note how the second has ended for the set `flipped`. Tell whether there was room for all."""
    for position in range(sets.size(flipped)):
        subject = sets.member(flipped, position)
        head = since.heads[subject]
        if is_broken[subject] and is_empty(head):
            if not make_room(since, head):
                return False
            put(since, subject, head.end, False, second * SECOND, INTEGER, 1)
        elif not is_broken[subject] and not is_empty(head):
            remove(since, subject)
    sets.clear(flipped)
    return True


@kernel
def follow(
    since: Series, deadlines: Deadlines, subjects: Array, flipped: Array, is_broken: Array,
    now_s: int, lasts_s: int, touched: Array, kinds: Array,
) -> int:  # fmt: skip
    """Take the subjects that have just flipped. Fill the set `touched` with them and with those
    that are due, say in `kinds` who of those has lasted, and return how many there are."""
    sets.clear(touched)
    for subject in subjects:
        sets.add(flipped, subject)
        sets.add(touched, subject)
    take_due(deadlines, now_s, touched)
    for place in range(sets.size(touched)):
        subject, due_s = sets.member(touched, place), NO_DEADLINE
        head = since.heads[subject]
        if is_broken[subject] and is_empty(head):
            due_s = now_s + lasts_s
        elif is_broken[subject]:
            due_s = reading_at(since, head, head.first).time_ns // SECOND + lasts_s
        kinds[place] = INTEGER * (due_s <= now_s)
        set_deadline(deadlines, subject, due_s if due_s > now_s else NO_DEADLINE)
    return sets.size(touched)
