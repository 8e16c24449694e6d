"""`starclean reload`: have the daemon read its files again, and tell what came of it."""

import os
import signal
import sys
from pathlib import Path

from ...storage.errors import InputError, printable
from ..control import request_reload
from .remarks import NO_DAEMON, not_allowed, not_done, not_running, say
from .shared import settings_in

_REFUSED = 2


def reload_daemon(config: Path | None, wait_s: int, pid: int | None) -> int:
    """Return the exit code."""
    try:
        store = Path(settings_in(config).store.path)
    except InputError as error:
        if pid:  # so that the daemon's status and metrics show the mistake as well
            _hang_up(pid)
        print(error, file=sys.stderr)
        say("nothing was reloaded")
        return _REFUSED
    try:
        outcome = request_reload(store, wait_s)
    except NO_DAEMON:
        if pid and _hang_up(pid):
            return not_done(
                f"process {pid} does not answer on the store in {store}, so it was sent SIGHUP, "
                "and the outcome is only in its log; a change to `store.path` takes a restart"
            )
        return not_running(store)
    except PermissionError:
        return not_allowed(store)
    except TimeoutError:
        return not_done(f"the daemon has not answered in {wait_s} s, and may still reload later")
    if outcome is None:
        return not_done("the daemon ended before it had answered")
    if outcome.state == "postponed":
        return not_done(outcome.text)
    if outcome.state == "refused":
        print(*map(printable, outcome.text.split("\n")), sep="\n", file=sys.stderr)
        say("the reload was refused, and the daemon goes on with the last good rules")
        return _REFUSED
    print(printable(outcome.text), flush=True)
    for warning in outcome.warnings:
        say(warning)
    return 0


def _hang_up(pid: int) -> bool:
    try:
        os.kill(pid, signal.SIGHUP)
    except OSError:
        return False
    return True
