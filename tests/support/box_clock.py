"""The clock of a box on which a test lets hours pass. Processes share it through a file."""

import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

VARIABLE = "STARCLEAN_TEST_CLOCK"
_real_time = time.time


class BoxClock:
    """It runs at the real speed, between the leaps."""

    def __init__(self, path, start_s=None):
        """With `start_s`, it makes the file."""
        if start_s is not None:
            Path(path).write_bytes(np.float64(start_s - _real_time()).tobytes())
        self.path, self._offset = path, np.memmap(path, np.float64, "r+")

    def time(self):
        return _real_time() + self._offset.item()

    def leap(self, seconds):
        self._offset += seconds

    def install(self, set_attribute):
        """Time-outs on the network keep their real length."""
        from starclean.daemon import idle_clock

        set_attribute(time, "time", self.time)
        set_attribute(idle_clock, "time", SimpleNamespace(time=self.time, monotonic=self.time))
