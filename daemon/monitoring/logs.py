"""Log lines: for a terminal, the journal or a collector, and never in a flood."""

import json
import logging
import os
import sys
import threading
import time
import traceback
from collections import Counter
from datetime import UTC, datetime

from ...storage.errors import printable

_PRIORITIES = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}  # syslog's
_BURST, _WINDOW_S = 10, 60


class _Handler(logging.Handler):
    """Of the lines from one place in the code, it lets a burst through in each window."""

    def __init__(self) -> None:
        super().__init__()
        self.is_json = False
        self._is_journal = _is_journal()
        self._counts = Counter[tuple[str, int]]()
        self._last_held: dict[tuple[str, int], logging.LogRecord] = {}
        self._window_end_s = 0.0
        self._summary: threading.Timer | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if time.monotonic() >= self._window_end_s:
            self.flush()
            self._counts.clear()
            self._window_end_s = time.monotonic() + _WINDOW_S
        place = record.pathname, record.lineno
        self._counts[place] += 1
        if self._counts[place] <= _BURST:
            return self._write(record, record.getMessage())
        self._last_held[place] = record
        if not self._summary:
            self._summary = threading.Timer(self._window_end_s - time.monotonic(), self.flush)
            self._summary.daemon = True
            self._summary.start()

    def flush(self) -> None:
        """Say how many lines were held back."""
        with self.lock or threading.Lock():
            for place, record in self._last_held.items():
                held, self._counts[place] = self._counts[place] - _BURST, _BURST
                self._write(record, f"{held:,} more like this were left out: {record.getMessage()}")
            self._last_held.clear()
            if self._summary:
                self._summary.cancel()
                self._summary = None

    def _write(self, record: logging.LogRecord, message: str) -> None:
        trace = traceback.format_exception(record.exc_info[1]) if record.exc_info else []
        if self.is_json:
            ts = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            fields = {"ts": ts, "level": record.levelname.lower(), "message": message}
            lines = [json.dumps(fields | ({"traceback": "".join(trace)} if trace else {}))]
        else:
            name = "" if self._is_journal else "starclean: "  # the journal adds it
            lines = [name + printable(line) for line in [message, *"".join(trace).splitlines()]]
        priority = f"<{_PRIORITIES.get(record.levelname, 6)}>" if self._is_journal else ""
        try:
            sys.stderr.write("".join(f"{priority}{line}\n" for line in lines))
            sys.stderr.flush()
        except (OSError, ValueError, AttributeError):
            pass  # a log on a full disk must not stop the work


def _is_journal() -> bool:
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


_HANDLER = _Handler()


def start_logging() -> None:
    logging.getLogger().addHandler(_HANDLER)
    logging.getLogger("starclean").setLevel(logging.INFO)
    logging.getLogger("starclean.kernels").setLevel(logging.INFO)  # heard in the demo too


def set_log_format(form: str) -> None:
    _HANDLER.is_json = form == "json"
