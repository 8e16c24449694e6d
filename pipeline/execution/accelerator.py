"""What the two stages ask of a back end that counts partners on devices, such as GPUs."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Protocol

from ...kernels.jit import Array
from ..state.view import View
from .batch_buffer import Unfolded
from .scheduler import Memory

if TYPE_CHECKING:
    from .rule_evaluator import RuleEvaluator


class Accelerator(Protocol):
    @property
    def lane_count(self) -> int:
        """How many pieces of work the devices can take at once."""
        ...

    @property
    def has_evicted(self) -> bool:
        """Whether a device is short of memory, so that the order of tasks matters."""
        ...

    def takes(self, view: View, evaluator: "RuleEvaluator", unfolded: Unfolded, layer: int) -> bool:
        """Tell whether a rule's work on a batch should go to a device."""
        ...

    def count(
        self, view: View, evaluator: "RuleEvaluator", unfolded: Unfolded, places: Array, out: Array
    ) -> Array:
        """Tally some adjacent places of a packed batch into `out`, in the layer of that batch.

        Returns a flag for each place that is left to the CPU.
        """
        ...

    def forget_batches(self, view: View) -> None:
        """Keep only the attributes, timelines and texts, which the next step may use again."""
        ...

    def needs(self, view: View, evaluators: Iterable["RuleEvaluator"]) -> frozenset[Hashable]:
        """Name what these rules would need on a device."""
        ...

    def memory(self, view: View, evaluators: Iterable["RuleEvaluator"]) -> Memory:
        """Describe the devices' memory to the scheduler."""
        ...

    def evict_last(self, names: Sequence[Hashable]) -> None:
        """Take the scheduler's order of eviction."""
        ...
