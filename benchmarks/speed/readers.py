"""Times each file reader at a usual size and at ten times that, each in a process of its own."""

# pyright: reportMissingImports=false

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from starclean.storage.reading.grids.grid import Dialect
from starclean.storage.reading.inputs import Inputs
from starclean.storage.writing.sheets import write_csv, write_workbook

from ..support.processes import run

USUAL = 20_000
HEADER = ["id", "room", "serial", "value", "installed", "note"]


def rows(count: int) -> Iterator[list[Any]]:
    for n in range(count):
        day = f"{n % 28 + 1}.{n % 12 + 1}.20{n % 25:02}"
        yield [f"s{n}", f"r{n // 16}", f"{n:09}", n / 7, day, f"a note, number {n}"]


def write(path: Path, count: int) -> None:
    if path.suffix == ".xlsx":
        write_workbook(path, {"sheet": [HEADER, *rows(count)]})
    elif path.suffix == ".jsonl":
        attrs = ((row[0], dict(zip(HEADER[1:], row[1:], strict=True))) for row in rows(count))
        lines = (json.dumps({"op": "vertex", "id": name, "attrs": own}) for name, own in attrs)
        path.write_text("\n".join(lines))
    elif path.suffix == ".ttl":
        form = ':{} a :Sensor ; :in :{} ; :serial "{}" ; :value {:f} ; :on "{}" ; :note "{}" .\n'
        path.write_text("@prefix : <urn:x#> .\n" + "".join(form.format(*r) for r in rows(count)))
    else:
        write_csv(path, [HEADER, *rows(count)], Dialect())


def measure(path: str) -> None:
    """Print the seconds, and the growth of the peak memory in MB, after a small file's warm-up."""
    for file in Path(path).with_stem("small"), path:
        before, started = _peak_mb(), time.perf_counter()
        for _ in Inputs().batches(file):
            pass
        result = time.perf_counter() - started, _peak_mb() - before
        if file == path:
            print(json.dumps(result))


def _peak_mb() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def main() -> None:
    print(f"reader  {USUAL:,} rows        ten times that      ratios")
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("jsonl", "csv", "xlsx", "ttl"):
            write(Path(folder, f"small.{kind}"), 10)
            found = []
            for count in (USUAL, 10 * USUAL):
                write(path := Path(folder, f"table.{kind}"), count)
                found.append(json.loads(run(sys.executable, "-m", __spec__.name, path).output))
            (s, mb), (more_s, more_mb) = found
            sizes = f"{s:5.2f} s {mb:4.0f} MB    {more_s:5.2f} s {more_mb:4.0f} MB"
            print(f"{kind:7} {sizes}    {more_s / s:4.1f} {more_mb / max(mb, 1):4.1f}", flush=True)


if __name__ == "__main__":
    measure(sys.argv[1]) if sys.argv[1:] else main()
