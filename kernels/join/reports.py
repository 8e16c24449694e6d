"""What is news in a batch's tallies on the reported graph."""

from ..graph.timeline import FOREVER
from ..jit import Array, kernel
from ..match.batches import Batch
from .partners import bind
from .tally import OTHER_ROW, OWN_ROW


@kernel
def sift(
    subjects: Array, places: Array, tallies: Array, is_open: Array, flips: Array, unsettled: Array
) -> tuple[int, int]:
    """Bring `is_open` up to date, and return the lengths of two lists.

    `flips` gets (subject, violated, agree, disagree) where that changed it. `unsettled` gets the
    subjects that are in violation, or read something that differs in some layer. For the others,
    as for most readings, no round of voting would find anything.
    """
    flipped = listed = 0
    for place in places:
        subject, result = subjects[place], tallies[place]
        if result.violated != is_open[subject]:
            is_open[subject] = result.violated
            flips[flipped, 0], flips[flipped, 1] = subject, result.violated
            flips[flipped, 2], flips[flipped, 3] = result.agree, result.disagree
            flipped += 1
        if result.violated or result.horizon != FOREVER:
            unsettled[listed] = subject
            listed += 1
    return flipped, listed


@kernel
def matches_of(batch: Batch, columns: Array, pairs: Array, out: Array) -> None:
    """Write for each of the first pairs the vertex of each variable."""
    for pair in range(len(out)):
        bind(batch.own, pairs[pair, OWN_ROW], columns, 0, out[pair])
        bind(batch.other, pairs[pair, OTHER_ROW], columns, 1, out[pair])
