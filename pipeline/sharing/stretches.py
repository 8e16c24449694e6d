"""Shares of the time. Each is judged after a *lead-in*, which brings the engine to the state that
it would have had."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...kernels.jit import Array
from ...kernels.operators import lead_in as kernels
from ...kernels.operators.measures import NOISE_READINGS
from ...kernels.operators.series import SECOND
from ..rules.syntax import Constant, Rule, reads_of
from .needs import attributes_of, parts_of
from .outline import Outline

_SAMPLES_A_PIECE = 64
_SPARE_S = 3  # windows and waits count whole seconds


def unbounded(rules: Iterable[Rule]) -> list[str]:
    """Name the rules for which no lead-in is sure to be long enough. Under `for` and `clear after`
    together, a fault that comes and goes can stay open for any time."""
    return [rule.name for rule in rules if rule.lasts_s and rule.clears_s]


class Timeline:
    """Knows roughly how the writes are spread over time."""

    def __init__(self) -> None:
        self._times, self._weights = list[Array](), list[Array]()

    def add(self, times: Array) -> None:
        step = len(times) // _SAMPLES_A_PIECE + 1
        self._times.append(times[::step].copy())
        self._weights.append(np.full(len(self._times[-1]), step))

    def cuts(self, count: int) -> list[int]:
        """Return the times at which some even stretches begin, and one after the last."""
        times, totals = np.concatenate(self._times), np.cumsum(np.concatenate(self._weights))
        places = np.searchsorted(totals, np.arange(count) * totals[-1] / count, "right")
        return [*dict.fromkeys(times[places].tolist()), 2**63 - 1]


class LeadIn:
    """It has all writes from `start_ns` on. Of the earlier ones it has each series' last few, and
    whatever makes up the graph."""

    def __init__(self, outline: Outline, rules: Sequence[Rule], begin_ns: int) -> None:
        calls = [part for part in parts_of(rules) if part.is_over_time]
        lengths = (each for call in calls for each in call.arguments[1:2])
        windows_s = [n.value for n in lengths if isinstance(n, Constant) and type(n.value) is int]
        lead_s = max(windows_s, default=0) + max((rule.lasts_s for rule in rules), default=0)
        self.start_ns = max(begin_ns - (lead_s + _SPARE_S) * SECOND, -(2**63))
        depths: dict[str, tuple[int, bool]] = dict.fromkeys(attributes_of(rules), (1, False))
        for call in calls:
            for name in (read.attribute for read in reads_of(call.arguments[0])):
                depths[name] = NOISE_READINGS + 1, depths[name][1] or call.operator == "unchanged"
        first = [(1, False)] * kernels.FIRST_ATTRIBUTE
        self._depths = np.array([*first, *depths.values()], kernels.DEPTH)
        self._rows = np.zeros(outline.size, np.int32)
        for row, name in enumerate(depths, kernels.FIRST_ATTRIBUTE):
            self._rows[outline.named([name])] = row
        self._trails = np.zeros((len(self._depths), outline.size), kernels.TRAIL)

    def thin(self, writes: Array, is_kept: Array) -> None:
        """Take the pieces of the history from the last to the first."""
        end = np.count_nonzero(writes["ts"] < self.start_ns)
        kernels.choose_backwards(
            writes[:end], self._rows, self._depths, self._trails, is_kept[:end]
        )
