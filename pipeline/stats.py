"""What an engine has done since it was made."""

from dataclasses import dataclass, field


@dataclass
class Stats:
    # The engine's own thread.
    apply_s: float = 0.0
    evaluate_s: float = 0.0  # includes the next three
    stage1_s: float = 0.0
    stage2_s: float = 0.0
    waiting_s: float = 0.0  # for other threads; a part of the two stages

    operators_s: dict[str, float] = field(default_factory=dict)  # by name; a part of the first two

    helpers_s: float = 0.0  # on other threads: stage 2, and the building of some tables
    centres_matched: int = 0
    subjects_judged: int = 0
    model_calls: int = 0
    model_failures: int = 0
    round_limits: int = 0
    rebundlings: int = 0
    evictions: int = 0  # of pages
    spilled_bytes: int = 0
    reloaded_bytes: int = 0

    @property
    def cpu_s(self) -> float:
        return self.apply_s + self.evaluate_s - self.waiting_s + self.helpers_s

    def busy_s(self) -> dict[str, float]:
        """Split the time by stage. `chase` is the chase's own part, and the making of events."""
        return {
            "apply": self.apply_s,
            "stage1": self.stage1_s,
            "stage2": self.stage2_s + max(self.helpers_s - self.waiting_s, 0),
            "chase": self.evaluate_s - self.stage1_s - self.stage2_s,
        }
