"""The section [history] of the configuration."""

from typing import Annotated

import msgspec
from msgspec import Meta

_DAY_S = 86_400
_LARGEST_TAIL_BYTES = 16 << 20  # a query reads all of it


class HistorySettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    days: Annotated[float, Meta(ge=0, le=36_500)] = 30
    megabytes: Annotated[int, Meta(ge=4, le=1 << 30)] = 256

    @property
    def kept_s(self) -> float:
        return self.days * _DAY_S

    @property
    def tail_bytes(self) -> int:
        return min((self.megabytes << 20) // 16, _LARGEST_TAIL_BYTES)

    @property
    def tail_s(self) -> float:
        """How long a tail is written. A reading can be kept for so much more than `days`."""
        return min(self.kept_s / 8, _DAY_S)
