"""A hundred rules whose tasks share tables: the scheduler against chance, and under a memory limit.

The random orders get the same eviction as the scheduler, which knows their whole order beforehand.
The device is the one that the tests simulate, so it shows bytes and says nothing of speed.
"""

# pyright cannot follow the mapping of the folders to `starclean`.
# pyright: reportMissingImports=false

import argparse
import importlib.util
import itertools
import os
import random
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.gpu.backend import Gpu
from starclean.pipeline.gpu.device import Device
from starclean.pipeline.tuning import Tuning
from starclean.storage.messages.updates import convert

from ..support.instruments import Instruments
from ..support.processes import ROOT, STARCLEAN

SITES = {
    "8 kinds, 3 places": Instruments(),
    "  with fixes": Instruments(fixes=True),
    "16 kinds, 1 place": Instruments(16, 1),
}
STEPS = {1000: 4, 100: 10, 1: 100}  # readings in a step, and how many such steps
ATTRIBUTE_BYTES = 9  # on a device, for each vertex
LIMIT_SHARE = 0.75  # of the memory that `check` takes with no budget


class Bench:
    def __init__(self, site: Instruments, sensors: int) -> None:
        self._rules, self._site = parse_rules(site.rules()), convert(list(site.site(sensors)))
        readings = site.readings(sensors, sum(size * count for size, count in STEPS.items()))
        self._streams = [
            [convert(list(itertools.islice(readings, size))) for _ in range(count)]
            for size, count in STEPS.items()
        ]
        self._kinds = site.kinds
        # A batch is as large a part of the site as it would be among a million sensors.
        self._batch = Tuning().batch_subjects * sensors // 1_000_000 + 1
        self._expected: list[Any] = []
        self.table_bytes = self._device_budget = 0
        self._moved(None, host_budget_bytes=0)

    def reloads(self, shuffle: random.Random | None) -> list[int]:
        return self._moved(None, host_budget_bytes=self.table_bytes // 4, shuffle=shuffle)

    def transfers(self, shuffle: random.Random | None) -> list[int]:
        gpu = Gpu([Device(simulated_cupy(), 0, self._device_budget)], always=True)
        moved = self._moved(gpu, host_budget_bytes=0, shuffle=shuffle, batch_subjects=self._batch)
        if gpu.fallbacks:
            sys.exit(f"the CPU has done some of the device's work: {gpu.fallbacks}")
        return moved

    def _moved(self, gpu: Gpu | None, **tuning: Any) -> list[int]:
        """Return the bytes for the first evaluation, and for a step of each size."""
        engine = Engine(self._rules, tuning=Tuning(gpu=gpu, **tuning))

        def so_far() -> int:
            return sum(x.sent_bytes for x in gpu.lanes) if gpu else engine.stats.reloaded_bytes

        engine.load([self._site])
        events, moved = engine.evaluate(), [so_far()]
        if not self.table_bytes:
            self.table_bytes = engine.stages.buffers.size_bytes
            # Tasks share attributes on a device, and their rows pass through it in batches.
            attributes = ATTRIBUTE_BYTES * self._kinds * engine.graph.vertex_count
            batches = self.table_bytes // len(engine.stages.catalogue.tables)
            self._device_budget = attributes // 4 + batches
        for stream in self._streams:
            before = so_far()
            for message in stream:
                events += itertools.chain(*engine.steps([message]))
            moved.append((so_far() - before) // len(stream))
        answer = [event | {"ts": 0} for event in events]
        self._expected = self._expected or answer
        if not answer or answer != self._expected:
            sys.exit(f"the events differ with {tuning}")
        return moved


def simulated_cupy() -> Any:
    if "cupy" not in sys.modules:
        spec = importlib.util.spec_from_file_location("cupy", ROOT / "tests/host/cupy.py")
        assert spec and spec.loader
        sys.modules["cupy"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["cupy"])
    return sys.modules["cupy"]


def against_chance(sensors: int, orders: int) -> None:
    print(f"100 rules, {sensors:,} sensors, room for a quarter of their data; all agree")
    print(f"  MB by the scheduler / the mean of {orders} random orders = their ratio")
    columns = ["first evaluation", *(f"a step of {size:,}" for size in STEPS)]
    print(f"  {'':29}" + "".join(f"{column:>23}" for column in columns))
    for name, site in SITES.items():
        bench = Bench(site, sensors)
        measures = {"reloaded": bench.reloads}
        if shutil.which("g++") and not site.fixes:  # the chase would add little there
            measures["sent"] = bench.transfers
        for what, measure in measures.items():
            by_chance = zip(*[measure(random.Random(n)) for n in range(orders)], strict=True)
            pairs = zip(measure(None), map(statistics.mean, by_chance), strict=True)
            cells = [f"{a / 1e6:.2f} / {b / 1e6:.2f} = {a / (b or 1):.2f}" for a, b in pairs]
            print(f"  {name:20} {what:8}" + "".join(f"{cell:>23}" for cell in cells), flush=True)


@contextmanager
def limited(megabytes: int, cgroup: Path | None) -> Iterator[list[str]]:
    """Give the start of a command line that runs the rest under a real limit."""
    if not cgroup:
        limits = ["-p", f"MemoryMax={megabytes}M", "-p", "MemorySwapMax=0"]
        yield ["systemd-run", *["--user"] * bool(os.getuid()), "--quiet", "--scope", *limits]
        return
    (own := cgroup / f"starclean-bench-{os.getpid()}").mkdir()
    try:
        name = "memory.max" if (own / "memory.max").exists() else "memory.limit_in_bytes"
        (own / name).write_text(str(megabytes << 20))
        yield ["sh", "-c", 'echo $$ > "$0" && exec "$@"', str(own / "cgroup.procs")]
    finally:
        own.rmdir()


def checked(name: str, *command: str | Path) -> tuple[bytes, int]:
    """Return the output, and the most memory in MB that no file backed."""
    with tempfile.TemporaryFile() as output:
        process, peak = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL), 0
        started = time.perf_counter()
        while process.poll() is None:
            found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            peak = max(peak, int(found[1]) >> 10 if found else 0)
            time.sleep(0.01)
        end = f"{time.perf_counter() - started:.1f} s" if process.returncode == 1 else "killed"
        print(f"  {name:36} {peak:6,} MB {end:>9}", flush=True)
        output.seek(0)
        return output.read(), peak


def under_a_limit(sensors: int, cgroup: Path | None) -> None:
    print(f"`check` on {sensors:,} sensors with the first of those rule sets")
    with tempfile.TemporaryDirectory() as folder:
        rules, data, site = Path(folder, "rules"), Path(folder, "site.jsonl"), Instruments()
        rules.write_text(site.rules())
        with data.open("wb") as file:
            file.writelines(msgspec.json.encode(update) + b"\n" for update in site.site(sensors))
        check, unbounded = (STARCLEAN, "check", rules, data), ("--host-budget-mb", "0")
        expected, peak = checked("no budget", *check, *unbounded)
        outputs, limit = [checked("as shipped", *check)[0]], int(LIMIT_SHARE * peak)
        if cgroup or Path("/run/systemd/system").exists():
            with limited(limit, cgroup) as start:
                outputs.append(checked(f"as shipped, limited to {limit} MB", *start, *check)[0])
                checked(f"no budget, limited to {limit} MB", *start, *check, *unbounded)
        else:
            print("  a limit needs systemd, or --cgroup")
    if not expected or any(output != expected for output in outputs):
        sys.exit("the violations differ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=50_000)
    parser.add_argument("--orders", type=int, default=3)
    parser.add_argument("--sensors-under-limit", type=int, default=1_000_000)
    parser.add_argument("--cgroup", type=Path, help="a cgroup's folder, in which to make another")
    options = parser.parse_args()
    if options.sensors:
        against_chance(options.sensors, options.orders)
    if options.sensors_under_limit:
        under_a_limit(options.sensors_under_limit, options.cgroup)


if __name__ == "__main__":
    main()
