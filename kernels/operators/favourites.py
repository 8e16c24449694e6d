"""Each vertex's single best choice by a score. A tie has no winner."""

from ..graph.pools import record
from ..jit import Array, kernel

FAVOURITE = record(score="f8", vertex="i4", is_seen="?")


@kernel
def offer(choosers: Array, chosen: Array, scores: Array, favourites: Array) -> None:
    for place in range(len(scores)):
        best = favourites[choosers[place]]
        if not best.is_seen or scores[place] > best.score:
            best.score, best.vertex, best.is_seen = scores[place], chosen[place], True
        elif scores[place] == best.score:
            best.vertex = 0
