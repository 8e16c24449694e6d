"""Holds the arrays of kernels/operators/deadlines.py."""

import numpy as np

from ...kernels.operators import deadlines as kernels
from ...kernels.operators.deadlines import DUE, VERTEX
from ...storage.memory.arrays import grown


class Deadlines:
    def __init__(self) -> None:
        self.arrays = kernels.Deadlines(np.zeros((1, 2), np.int64), np.zeros(1, np.int32))

    def fit(self, capacity: int) -> None:
        self.arrays = kernels.Deadlines(*(grown(array, capacity) for array in self.arrays))

    def first(self) -> int | None:
        heap = self.arrays.heap
        return heap.item(1, DUE) if heap.item(0, VERTEX) else None
