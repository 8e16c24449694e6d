"""The series of an expression of one attribute. kernels/operators/derived.py says how."""

import numpy as np

from ....kernels.graph.timeline import VIEW_CELL
from ....kernels.jit import Array
from ....kernels.operators import derived as kernels
from ....kernels.operators.series import Series
from ....storage.memory.series import SeriesTable
from ...execution.bytecode import Bytecode
from ...execution.scoring import values_of
from ...execution.scratch import Scratch
from ...rules.syntax import Apply, Read, changed, hidden, reads_of
from ...state.view import View

_SLOTS = {"previous": kernels.PREVIOUS, "rate": kernels.RATE, "interval": kernels.INTERVAL}


class Derived:
    """It is not stored, since a start can make it again from the readings."""

    def __init__(self, expression: Apply, view: View, scratch: Scratch) -> None:
        self._view, self._scratch, self.table = view, scratch, SeriesTable()
        slots = {hidden(name): slot for name, slot in _SLOTS.items()}
        code = Bytecode(view, slots | {reads_of(expression)[0].attribute: kernels.VALUE})
        plain = changed(expression, lambda p: Read("", hidden(p.operator)) if p.is_over_time else p)
        code.values([plain], lambda _: 0)
        self._code = code.array()

    def following(self, source: Series, vertices: Array) -> Series:
        """Catch up with some vertices' readings."""
        self.table.fit(len(source.heads))
        self._scratch.fit()
        count = kernels.align(source, self.table.arrays, vertices)
        cells, columns = np.zeros((1 + len(_SLOTS), count), VIEW_CELL), np.arange(count)[:, None]
        kernels.gather(source, self.table.arrays, vertices, cells)
        (kinds, bits), done = values_of(self._view, self._scratch, self._code, columns, cells), 0
        while (
            done := kernels.scatter(source, self.table.arrays, vertices, kinds, bits, done)
        ) < count:
            self.table.grow()
        return self.table.arrays
