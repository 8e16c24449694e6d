"""How the engine uses the machine. Nothing here changes a violation or a fix."""

import os
import random
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from .memory_limit import Watch

if TYPE_CHECKING:
    from .execution.accelerator import Accelerator

Backend = Literal["auto", "cpu", "gpu"]
Bundling = Literal["adaptive", "always", "never"]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Work is counted in rows: one is about 50 ns of stage 2 on one core."""

    gpu: "Accelerator | None" = None
    threads: int = field(default_factory=usable_cores)
    # For the tables' rows. 0 is no limit, and None is what the rest of the process leaves.
    host_budget_bytes: int | None = None
    least_budget_bytes: int = 8 << 20  # that they get in that case
    watch: Watch = field(default_factory=Watch)
    spill_folder: Path | None = None  # else the system's temporary one

    bundling: Bundling = "adaptive"
    # Up to the first backlog of stage 2, bundling is greedy; beyond the second, it is disabled.
    backlog_rows: tuple[int, int] = (8_000_000, 80_000_000)
    review_changes: int = 20_000  # the fewest between two looks at whether to bundle afresh

    batch_subjects: int = 8192
    piece_rows: int = 100_000  # less than a fifth of this is not worth another thread
    crowded_rows: int = 32  # in a bucket: from these on, it is worth sorting, or an index
    held_pairs: int = 200_000  # of a long path, and as many again for each 20,000 vertices

    # The parts that the paper's ablation turns off.
    succinct: bool = True
    pipelined: bool = True
    independent: bool = True
    shuffle: random.Random | None = None  # picks tasks in place of the scheduler
