"""`starclean reload`: have the daemon read its files again, and tell what came of it."""

import os
import signal
import sys
from pathlib import Path

from ...storage.errors import InputError, printable
from ..control import request_reload
from .shared import settings_in

_NOT_DONE, _REFUSED = 1, 2


def reload_daemon(config: Path | None, wait_s: int, pid: int | None) -> int:
    """Return the exit code."""
    try:
        store = Path(settings_in(config).store.path)
    except InputError as error:
        if pid:  # so that the daemon's status and metrics show the mistake as well
            _hang_up(pid)
        print(error, file=sys.stderr)
        _say("nothing was reloaded")
        return _REFUSED
    try:
        outcome = request_reload(store, wait_s)
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        if pid and _hang_up(pid):
            return _not_done(
                f"process {pid} does not answer on the store in {store}, so it was sent SIGHUP, "
                "and the outcome is only in its log; a change to `store.path` takes a restart"
            )
        return _not_done(f"no daemon is running on the store in {store}")
    except PermissionError:
        return _not_done(f"only root and the daemon's user may use the store in {store}; try sudo")
    except TimeoutError:
        return _not_done(f"the daemon has not answered in {wait_s} s, and may still reload later")
    if outcome is None:
        return _not_done("the daemon ended before it had answered")
    if outcome.state == "postponed":
        return _not_done(outcome.text)
    if outcome.state == "refused":
        print(*map(printable, outcome.text.split("\n")), sep="\n", file=sys.stderr)
        _say("the reload was refused, and the daemon goes on with the last good rules")
        return _REFUSED
    print(printable(outcome.text), flush=True)
    for warning in outcome.warnings:
        _say(warning)
    return 0


def _hang_up(pid: int) -> bool:
    try:
        os.kill(pid, signal.SIGHUP)
    except OSError:
        return False
    return True


def _not_done(cause: str) -> int:
    _say(cause)
    return _NOT_DONE


def _say(text: str) -> None:
    print(printable(f"starclean: {text}"), file=sys.stderr)
