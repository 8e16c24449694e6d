"""Precision and recall, and running the command for its output."""

import subprocess
import sys
from collections.abc import Set
from pathlib import Path

from .processes import STARCLEAN


def starclean(*arguments: str | Path) -> subprocess.CompletedProcess[str]:
    done = subprocess.run([STARCLEAN, *arguments], capture_output=True, encoding="utf-8")
    if done.returncode > 1 or "Traceback" in done.stderr:
        sys.exit(done.stderr)
    return done


def show(what: str, found: Set[object], wanted: Set[object]) -> None:
    right = len(found & wanted)
    precision, recall = right / max(len(found), 1), right / len(wanted)
    figures = f"F1 {2 * right / (len(found) + len(wanted)):.3f}"
    print(f"  {what:58} {figures}  precision {precision:.3f}  recall {recall:.3f}", flush=True)
