"""Starts processes, and measures their time and memory. Linux only."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).absolute().parents[2]
PEERS = ROOT / "benchmarks/peers"
STARCLEAN = Path(sys.executable).with_name("starclean")

Process = subprocess.Popen[bytes]


class Run(NamedTuple):
    output: bytes
    seconds: float
    peak_mb: float


def peak_mb(process: Process) -> float:
    """Return the most memory that a running process has held, or 0 if it has ended."""
    return _status_mb(process, "VmHWM")


def resident_mb(process: Process) -> float:
    return _status_mb(process, "VmRSS")


def _status_mb(process: Process, field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0.0


def cpu_s(process: Process) -> float:
    """Return the user and system time of all its threads so far."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def written_bytes(process: Process) -> int:
    """Return how much it has written to files. What it sends on a socket is not counted.

    Linux's `write_bytes` would count a whole large folio for each page that changes.
    """
    found = re.search(r"^wchar: (\d+)", Path(f"/proc/{process.pid}/io").read_text(), re.M)
    return int(found[1]) if found else 0


def run(*command: str | Path, exit_code: int | tuple[int, ...] = 0, **environment: str) -> Run:
    with tempfile.TemporaryFile() as output:
        started, peak = time.perf_counter(), 0.0
        process = subprocess.Popen(command, stdout=output, env=os.environ | environment)
        while process.poll() is None:
            peak = max(peak, peak_mb(process))
            time.sleep(0.01)
        seconds = time.perf_counter() - started
        if process.returncode not in (exit_code if isinstance(exit_code, tuple) else [exit_code]):
            sys.exit(f"exit {process.returncode} from {' '.join(map(str, command))}")
        output.seek(0)
        return Run(output.read(), seconds, peak)


@contextmanager
def running(*command: str | Path) -> Iterator[Process]:
    """Keep a process during the body, and show its log if the body fails."""
    with tempfile.TemporaryFile("w+") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            yield process
        except BaseException:
            process.kill()
            log.seek(0)
            sys.stderr.write(log.read())
            raise
        process.terminate()
