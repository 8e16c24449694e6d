"""The most that a daemon takes. docs/operations.md says what happens at each."""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from ...kernels.graph.pools import SET_CELL
from ...kernels.values import TEXT
from ..memory.writes import Batch

Count = Annotated[int, Meta(ge=1, le=1 << 40)]


class Limits(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    message_mb: Annotated[int, Meta(ge=1, le=256)] = 16
    updates_per_message: Count = 200_000
    names_per_message: Count = 10_000  # a vertex's attributes are a list
    name_bytes: Count = 4096
    value_bytes: Count = 65_536
    outbox_events: Count = 1_000_000
    store_mb: Count = 8192
    tombstones: Count = 100_000

    def excess(self, batch: Batch) -> str | None:
        """Say which limit a batch would break if it were one message."""
        writes, lengths = batch.writes, np.diff(batch.texts.starts)
        if len(writes) > self.updates_per_message and batch.updates > self.updates_per_message:
            return self._refusal(
                f"the message has {batch.updates:,} updates", "updates_per_message"
            )
        if len(lengths) > self.names_per_message:
            names = np.count_nonzero(np.bincount(writes["key"][writes["action"] == SET_CELL]))
            if names > self.names_per_message:
                return self._refusal(f"the message names {names:,} attributes", "names_per_message")
        if lengths.max() <= min(self.name_bytes, self.value_bytes):
            return None
        longest = max(lengths[writes[name]].max(initial=0) for name in ("vertex", "key", "dst"))
        if longest > self.name_bytes:
            return self._refusal(f"an id, label or name has {longest:,} bytes", "name_bytes")
        longest = lengths[writes["bits"][writes["kind"] == TEXT]].max(initial=0)
        if longest > self.value_bytes:
            return self._refusal(f"a text value has {longest:,} bytes", "value_bytes")
        return None

    def oversize(self, size: int) -> str:
        return self._refusal(f"the message has {size:,} bytes", "message_mb")

    def _refusal(self, finding: str, setting: str) -> str:
        return f"{finding}, and `limits.{setting}` is {getattr(self, setting):,}"
