"""The memory in which one thread works. Pages that no large bucket touches take none."""

import math
import mmap

import numpy as np
from numpy.typing import DTypeLike

from ...kernels.expressions.predicates import Program
from ...kernels.jit import Array
from ...kernels.join.partners import Work
from ...kernels.join.peers import WITNESSES, PeerWork
from ...kernels.join.tally import TALLY
from ...kernels.text import TextArrays
from ..models.memo import Memo
from ..state.view import View


class Scratch:
    def __init__(self, view: View) -> None:
        self._view, self._trials = view, view.ordering.new_trials()
        self._stack, self._bound = np.zeros((0, 2), np.int64), np.zeros(0, np.int64)
        self._shared_texts: TextArrays | None = None
        self._capacity, self.memo = 0, Memo(view.models, self._fit_texts)

    def fit(self) -> None:
        """Catch up with the graph."""
        if self._shared_texts is not self._view.texts.arrays:
            self._fit_texts()
        if self._capacity == (capacity := self._view.capacity):
            return
        self._capacity = capacity
        self.work = Work(
            partners=_untouched((2, capacity), np.int32),
            matches=_untouched((capacity, 2), np.int32),
            votes=_untouched((capacity + 1, 3), np.int64),
        )
        self.peer_work = PeerWork(
            partners=self.work.partners,
            entries=self.work.votes,
            voters=_untouched((capacity + 1, 4), np.int64),
            smallest=_untouched((capacity + 2, 2, WITNESSES + 1), np.int32),
            waiting=self.work.matches,
            left=_untouched((capacity,), np.int32),
        )
        self.tallies = _untouched((capacity,), TALLY)
        self.pairs = _untouched((WITNESSES * capacity, 4), np.int32)
        self.flips = _untouched((capacity, 4), np.int32)
        self.unsettled = _untouched((capacity,), np.int32)

    def _fit_texts(self) -> None:
        if self._shared_texts is not (texts := self._view.texts.arrays):
            self._shared_texts = texts
            self.texts = texts._replace(scratch=np.empty_like(texts.scratch))

    def program(self, code: Array, variables: int) -> Program:
        if len(self._stack) <= len(code):
            self._stack = np.zeros((len(code) + 1, 2), np.int64)
        if len(self._bound) < variables:
            self._bound = np.zeros(variables, np.int64)
        return Program(code, self._stack, self._bound, self._trials, self.memo.arrays)


def _untouched(shape: tuple[int, ...], kind: DTypeLike) -> Array:
    # numpy would ask for huge pages, and one word of those takes 2 MB.
    size = math.prod(shape) * np.dtype(kind).itemsize
    return np.frombuffer(mmap.mmap(-1, size, mmap.MAP_PRIVATE), kind).reshape(shape)
