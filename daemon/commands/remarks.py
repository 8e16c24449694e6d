"""What a command says on standard error, beside its output."""

import sys
from pathlib import Path

from ...storage.errors import printable

NO_DAEMON = FileNotFoundError, NotADirectoryError, ConnectionRefusedError  # at its socket


def say(text: str) -> None:
    print(printable(f"starclean: {text}"), file=sys.stderr)


def not_done(cause: str) -> int:
    """Say why a daemon has given no outcome, and return the exit code."""
    say(cause)
    return 1


def not_running(store: Path) -> int:
    return not_done(f"no daemon is running on the store in {store}")


def not_allowed(store: Path) -> int:
    return not_done(f"only root and the daemon's user may use the store in {store}; try sudo")
