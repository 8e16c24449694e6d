"""Tries a rule in a subprocess, since a kernel cannot be interrupted."""

import logging
import mmap
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from ....pipeline.memory_limit import room_bytes
from ....storage.disk.backup import scratch_folder
from ....storage.errors import InputError, printable
from ...alarms.decisions import UnavailableError
from ...rulebook import Rulebook
from ..calls import Call, Options
from . import trial
from .rules import passages_in, passages_of

_LIMIT_S, _BETWEEN_LOOKS_S = 45, 0.02
_LEAST_BYTES = 1 << 30  # that a trial may take, if so much is free
_LONGEST_TEXT = 20_000

log = logging.getLogger("starclean")


class Trials:
    """One runs at a time."""

    def __init__(self) -> None:
        self._running, self._stops = threading.Lock(), threading.Event()

    def __enter__(self) -> None:
        self._stops.clear()

    def __exit__(self, *_: object) -> None:
        """Kill the one that runs, and wait until its copy is gone."""
        self._stops.set()
        with self._running:
            pass

    def run(self, job: trial.Job, limit_s: float, most_bytes: int) -> dict[str, Any]:
        """A `fault` says why there is no result. Raises UnavailableError."""
        if not self._running.acquire(blocking=False):
            raise UnavailableError("another rule is being tried; wait until that is done")
        try:
            with scratch_folder() as folder:
                return self._run_in(folder, job, time.monotonic(), limit_s, most_bytes)
        except OSError as error:
            raise UnavailableError(f"the trial cannot be run: {error.strerror}") from None
        finally:
            self._running.release()

    def _run_in(
        self, folder: Path, job: trial.Job, started_s: float, limit_s: float, most_bytes: int
    ) -> dict[str, Any]:
        command = [sys.executable, "-P", "-m", trial.__name__, str(folder)]
        with (
            tempfile.TemporaryFile(dir=folder) as answer,
            tempfile.TemporaryFile(dir=folder) as errors,
            subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=answer, stderr=errors,
                env=os.environ | {"TMPDIR": str(folder)}, start_new_session=True,
            ) as process,
        ):  # fmt: skip
            try:
                assert process.stdin
                process.stdin.write(msgspec.json.encode(job) + b"\n")
                process.stdin.flush()
                if fault := self._watch(process, started_s, limit_s, most_bytes):
                    return {"fault": fault}
            finally:
                process.kill()
            if process.returncode:
                errors.seek(max(errors.seek(0, os.SEEK_END) - 2000, 0))
                said = printable(errors.read().decode(errors="replace"))
                log.error("the trial of a rule ended with status %d: %s", process.returncode, said)
                raise UnavailableError("the trial has failed; the log says why")
            answer.seek(0)
            return msgspec.json.decode(answer.read()) | {"seconds": time.monotonic() - started_s}

    def _watch(
        self, process: subprocess.Popen[bytes], started_s: float, limit_s: float, most_bytes: int
    ) -> str | None:
        """Wait for its end, or say why it must be killed."""
        advice = "A pattern with two unconnected parts pairs every device with every other."
        while process.poll() is None:
            if self._stops.wait(_BETWEEN_LOOKS_S):
                raise UnavailableError("starclean is stopping")
            if time.monotonic() - started_s > limit_s:
                return (
                    f"The trial was stopped after {limit_s:g} s. {advice} A kind of rule that is "
                    "new to this box must first be compiled, and may get further on a second try."
                )
            if _resident_bytes(process.pid) > most_bytes:
                return f"The trial was stopped at {most_bytes >> 20:,} MB of memory. {advice}"
        return None


TRIALS = Trials()


def _resident_bytes(pid: int) -> int:
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * mmap.PAGESIZE
    except (OSError, IndexError):
        return 0


def _memory_limit() -> int:
    """Leave half of what is free, on the box and under a service's MemoryMax."""
    return min(max(_LEAST_BYTES, 2 * _resident_bytes(os.getpid())), room_bytes() // 2)


class TrialOptions(Options):
    text: Annotated[str, Meta(max_length=_LONGEST_TEXT)]


def try_rule(call: Call, options: TrialOptions) -> Any:
    worker = call.desk.worker
    book = worker.rulebook
    job = trial.Job(
        _with_tables(options.text, book), str(call.store), str(Path(book.files[0][0]).parent),
        [*book.functions], trial.functions_in(book.rules),
        {name: table.span_s for name, table in [*worker.store.history.series.items()]},
        book.rounds, book.lateness_s, str(book.zone).removeprefix("UTC") or "UTC", worker.passed_s,
    )  # fmt: skip
    try:
        if len(job.text) <= _LONGEST_TEXT:  # so that a slip is shown at once
            trial.rules_of(job)
    except InputError as error:
        return {"fault": str(error)}
    return TRIALS.run(job, _LIMIT_S, _memory_limit())


def _with_tables(text: str, rulebook: Rulebook) -> str:
    """Add the running rules' tables that it names and does not have."""
    own = {each.name for each in passages_in("", text) if each.kind == "table"}
    tables = {
        each.name: each.text
        for each in reversed(passages_of(rulebook))
        if each.kind == "table" and each.name not in own
        if re.search(rf"""[.'"]\s*`?{re.escape(each.name)}`?\s*[.'"]""", text)
    }
    return "\n".join([text, *tables.values()])
