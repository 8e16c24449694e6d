"""Measures the memory of four Dask workers on loopback, beside that of a single process.

A baseline is the same process's peak on a tiny input, and so has the libraries and the kernels.
Each case gets fresh workers. The outputs must be the same, byte for byte.
"""

import argparse
import json
import os
import random
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from ..support.histories import history
from ..support.processes import ROOT, STARCLEAN, Process, Run, peak_mb, run, running
from ..support.workload import site

WORKERS = 4
_DASK = sys.executable, "-m", "dask"
_TINY = 800
_START_S = 1_767_225_600

# It writes the files for some size, and gives the arguments of the command.
Case = Callable[[Path, int], list[str | Path]]


def _run(command: list[str | Path]) -> Run:
    """Show the warnings and the summary only if it fails."""
    with tempfile.TemporaryFile("w+") as log, os.fdopen(os.dup(2), "w") as shown:
        os.dup2(log.fileno(), 2)
        try:
            return run(*command, exit_code=(0, 1))
        except SystemExit:
            log.seek(0)
            shown.write(log.read())
            raise
        finally:
            os.dup2(shown.fileno(), 2)


def check_site(folder: Path, sensors: int) -> list[str | Path]:
    """The site's updates in a random order, so that their order says nothing of neighbours."""
    lines = [json.dumps(update | {"ts": _START_S}) + "\n" for update in site(sensors)]
    random.Random(0).shuffle(lines)
    (path := folder / f"site-{sensors}.jsonl").write_text("".join(lines))
    return ["check", ROOT / "tests/examples/site.rules", path, "--format", "jsonl"]


def _rooms(folder: Path, sensors: int, times: int, every_s: int) -> list[str | Path]:
    """Eight sensors a room. One temperature in a thousand is 20 degrees too high."""
    r, inventory = np.random.default_rng(0), folder / f"rooms-{sensors}.jsonl"
    with inventory.open("w") as file:
        for sensor, room in enumerate((r.permutation(sensors) // 8).tolist()):
            edge = {"op": "edge", "src": f"s{sensor}", "label": "in", "dst": f"r{room}"}
            file.write(json.dumps([{"op": "vertex", "id": f"r{room}"}, edge]) + "\n")
    with (history := folder / f"history-{sensors}.csv").open("w") as file:
        file.write("time,id,temperature,humidity\n")
        for ts in range(_START_S, _START_S + times * every_s, every_s):
            values = r.uniform((20, 44), (22, 46), (sensors, 2))
            values[:, 0] += 20 * (r.random(sensors) < 0.001)
            rows = enumerate(values.tolist())
            file.writelines(f"{ts},s{n},{one:.2f},{other:.1f}\n" for n, (one, other) in rows)
    options = "--id", "id", "--time", "time", "--format", "jsonl"
    return [ROOT / "configs/environment.rules", inventory, history, *options]


def check_pack(folder: Path, sensors: int) -> list[str | Path]:
    return ["check", *_rooms(folder, sensors, 12, 300)]


def clean_pack(folder: Path, sensors: int) -> list[str | Path]:
    return ["clean", *_rooms(folder, sensors, 12, 300), "--hindsight"]


def clean_logger(folder: Path, readings: int) -> list[str | Path]:
    """One sensor, so this is shared by time. Its rules are learned from the tiny file."""
    table, rules = history(folder, 1, readings).path, folder / "learned.rules"
    if readings == _TINY:
        _run([STARCLEAN, "discover", table, "--series", "--out", rules])
    return ["clean", rules, table, "--format", "jsonl"]


CASES: dict[str, tuple[str, Case, int]] = {
    "site": ("check, a site of {:,} sensors", check_site, 300_000),
    "time": ("check, the environment pack on {:,} sensors", check_pack, 30_000),
    "clean": ("clean, the environment pack on {:,} sensors", clean_pack, 30_000),
    "logger": ("clean, learned rules on {:,} readings of one sensor", clean_logger, 1_000_000),
}


@contextmanager
def cluster(folder: Path) -> Iterator[tuple[str, Process, list[Process]]]:
    import distributed

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    own = "--no-nanny", "--nthreads", "2", "--memory-limit", "0", "--local-directory", folder
    with ExitStack() as stack:
        scheduler = stack.enter_context(running(*_DASK, "scheduler", "--host", address, *quiet))
        command = *_DASK, "worker", address, "--host", "127.0.0.1", *own, *quiet
        workers = [stack.enter_context(running(*command)) for _ in range(WORKERS)]
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(WORKERS, timeout=60)
        yield address, scheduler, workers


def measure(folder: Path, title: str, case: Case, size: int) -> None:
    tiny, large = ([STARCLEAN, *case(folder, count)] for count in (_TINY, size))
    _run(tiny)  # which compiles what is not yet compiled
    baseline, alone = _run(tiny), _run(large)
    with cluster(folder) as (address, scheduler, workers):
        client_before = _run([*tiny, "--scheduler", address])
        before = [peak_mb(process) for process in (*workers, scheduler)]
        shared = _run([*large, "--scheduler", address])
        after = [peak_mb(process) for process in (*workers, scheduler)]
    if shared.output != alone.output or not alone.output:
        sys.exit(f"{title.format(size)}: the cluster's answer differs, or there is none")
    names = ["a single process", *(f"worker {n + 1}" for n in range(WORKERS)), "the scheduler"]
    peaks = zip([baseline.peak_mb, *before], [alone.peak_mb, *after], strict=True)
    rows = [
        *zip(names, peaks, strict=True),
        ("the client", (client_before.peak_mb, shared.peak_mb)),
    ]
    lines, whole = alone.output.count(b"\n"), alone.peak_mb - baseline.peak_mb
    print(f"{title.format(size)}: the same {lines:,} lines")
    print(f"  {'':18} baseline  peak above it")
    for name, (low, high) in rows:
        print(f"  {name:18} {low:5.0f} MB {high - low:5.0f} MB {(high - low) / whole:5.0%}")
    print(
        f"  It took {alone.seconds:.1f} s alone, and {shared.seconds:.1f} s in shares.", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES, help="cases to run")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the size of each case")
    options = parser.parse_args()
    for title, case, size in map(CASES.__getitem__, options.only):
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder), title, case, round(size * options.scale))


if __name__ == "__main__":
    main()
