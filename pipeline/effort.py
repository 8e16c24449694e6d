"""What an engine has done since it was made."""

from dataclasses import dataclass


@dataclass
class Effort:
    apply_s: float = 0.0
    evaluate_s: float = 0.0  # includes both stages
    stage1_s: float = 0.0
    stage2_s: float = 0.0
    centres_matched: int = 0
    subjects_judged: int = 0
    round_limits: int = 0

    def busy_s(self) -> dict[str, float]:
        """Split the time by stage. `chase` is the chase's own part, and the making of events."""
        return {
            "apply": self.apply_s,
            "stage1": self.stage1_s,
            "stage2": self.stage2_s,
            "chase": self.evaluate_s - self.stage1_s - self.stage2_s,
        }
