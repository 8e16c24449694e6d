"""From a device's counts, which are by succinct row, to the tallies of `join.tally`."""

from ..graph.timeline import FIXED, FOREVER, ViewArrays, load
from ..jit import Array, kernel
from ..join.tally import EQUALITY, MERGE, OTHER, is_violation
from ..match.batches import HORIZON, Batch
from .packing import FIRST_WORD, IN_GROUP, Rows

# Columns of the counts. NEARNESS is FOREVER less the horizon, so that all of them start at zero.
# A copy rule in the chase also has three for all of its votes, and three for the trusted ones.
AGREE, DISAGREE, NEARNESS, ALL_VOTES = range(4)
CAST, BACKING, SOUNDLY_BACKING = range(3)
TRUSTED_VOTES, COUNTS_WITH_VOTES = ALL_VOTES + 3, ALL_VOTES + 6

FOR_THE_CPU = 0  # as a horizon, this says that the device has left a row to the CPU


@kernel
def conclude(
    view: ViewArrays, settings: Array, batch: Batch, firsts: Array, rows: Rows, counts: Array,
    places: Array, layer: int, out: Array, left: Array,
) -> None:  # fmt: skip
    """Tally some adjacent places, whose rows `counts` is of. Flag in `left` those that need the
    CPU, as do all that may have a value to propose."""
    rule, first = settings[0], firsts[places[0]]
    for done in range(len(places)):
        place = places[done]
        result, left[done] = out[place], False
        result.violated = result.proposed = result.sound = result.shaky = result.upheld = False
        subject = batch.subjects[place] * (rule.form != OTHER)
        _, _, state, horizon = load(view, subject, rule.slot, layer)
        if state >= FIXED and rule.form != MERGE:
            result.agree, result.disagree, result.horizon = 0, 0, FOREVER
            continue
        agree = disagree = cast = backing = soundly = 0
        horizon, votes = min(horizon, batch.spans[place, HORIZON]), ALL_VOTES
        for row in range(firsts[place], firsts[place + 1]):
            found = counts[row - first]
            agree, disagree = agree + found[AGREE], disagree + found[DISAGREE]
            horizon = min(horizon, FOREVER - found[NEARNESS])
            if rule.other and rows.words[rows.index[row, FIRST_WORD]] & rule.own:
                horizon = min(horizon, batch.groups[rows.index[row, IN_GROUP], HORIZON])
            if len(found) == COUNTS_WITH_VOTES:
                if votes == ALL_VOTES and found[TRUSTED_VOTES + CAST]:
                    votes, cast, backing, soundly = TRUSTED_VOTES, 0, 0, 0
                cast, backing = cast + found[votes + CAST], backing + found[votes + BACKING]
                soundly += found[votes + SOUNDLY_BACKING]
        result.agree, result.disagree, result.horizon = agree, disagree, horizon
        result.violated = is_violation(rule.quantifier, agree, disagree)
        result.shaky, result.upheld = (
            backing > 0 and not soundly,
            2 * backing > cast and soundly > 0,
        )
        elects = cast > 0 if rule.certain else result.violated and rule.form >= EQUALITY
        left[done] = horizon == FOR_THE_CPU or (layer > 0 and elects)
