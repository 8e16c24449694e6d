"""What the daemon tells systemd, as sd_notify(3) describes. Without systemd it does nothing."""

import os
import socket
import time
from contextlib import suppress

from ...storage.errors import printable


def notify(**fields: object) -> None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    text = "\n".join(f"{name}={printable(str(value))[:500]}" for name, value in fields.items())
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.settimeout(1)
        link.sendto(text.encode(), f"\0{address[1:]}" if address[0] == "@" else address)


def notify_reloading() -> None:
    notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)


def watchdog_s() -> float | None:
    """Return how long systemd waits for a sign of life, if it watches this process."""
    period, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
    is_watched = period.isdecimal() and int(period) > 0 and pid in (None, str(os.getpid()))
    return int(period) / 1e6 if is_watched else None
