"""Which layer each round of the chase reads. `kernels/graph/timeline.py` says what a layer is."""

from typing import NamedTuple, Self

from ...kernels.graph.timeline import TRUTH_LAYER
from ...storage.errors import InputError

DEFAULT_ROUNDS = 32
MOST_ROUNDS = 1_000_000


class Layers(NamedTuple):
    """Phases start at fixed layers: the rounds after a phase has settled change nothing."""

    certain: range
    voting: range

    @classmethod
    def for_rounds(cls, rounds: int) -> Self:
        if not 1 <= rounds <= MOST_ROUNDS:
            raise InputError(f"the limit on rounds must be from 1 to {MOST_ROUNDS}, not {rounds}")
        certain = range(TRUTH_LAYER, TRUTH_LAYER + rounds)
        return cls(certain, range(certain.stop, certain.stop + rounds))
