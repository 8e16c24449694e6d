"""What is kept for one call of a function of the past."""

from collections.abc import Callable
from typing import NamedTuple

from ..windows import Windows
from .derived import Derived
from .estimate import Estimate


class Kept(NamedTuple):
    name: str  # of its hidden attribute
    slot: int
    kernel: Callable[..., None]
    is_age: bool
    is_silence: bool
    windows: Windows | None
    derived: Derived | None
    estimate: Estimate | None
